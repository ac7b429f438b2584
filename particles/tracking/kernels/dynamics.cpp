// Forces and time stepping: dx/dt = v, dv/dt = drive / tau, where drive = f (u - v) + tau g.
//
// Keeping the drive rather than the acceleration lets tau go to zero. `forces` turns the column u into the
// drive. An integrator sets `target` and the new v, and leaves the old v in u for the walls to use.
#include "tracking/kernels/cloud.h"

struct Material {
  Point gravity;    // less buoyancy
  double reynolds;  // the particle Reynolds number is this times |u - v| sqrt(tau); 0 for Stokes drag
};  // shared

// Values at this and two earlier steps, as a polynomial in the fraction of the step that has passed.
// The first index is the particle's age, since a young one has less history.
struct Stencil {
  double power[3][3][3];  // [age][power][step back]
  double mean[3][3];      // [age][step back]: the polynomial's mean over the step
  double end[3][3];       // and its value at the end
  double dt;
  double previous_dt;
};  // shared

struct Drag {
  double factor;     // f: drag over Stokes drag
  double stiffness;  // d(f w)/dw at the slip speed w
};

INLINE Drag schiller_naumann(double reynolds) {
  if (reynolds > 1000) return {0.44 / 24 * reynolds, 0.88 / 24 * reynolds};
  const double excess = 0.15 * power(reynolds, 0.687);
  return {1 + excess, 1 + 1.687 * excess};
}

// A tracer always does, and a particle released at the fluid's velocity does until its first step.
INLINE bool follows_fluid(const Cloud& cloud, i64 i) { return cloud.tau[i] == 0 || cloud.age[i] == UNBORN; }

// The velocities as the next step will see them. Looking changes no state.
KERNEL(present_velocity, Cloud cloud, Point* out) {
  FOR_EACH(i) out[i] = follows_fluid(cloud, i) ? cloud.u[i] : cloud.v[i];
}

INLINE Drag drag_at(const Material& material, double tau, const Point& slip) {
  return material.reynolds ? schiller_naumann(material.reynolds * root(tau * dot(slip, slip))) : Drag{1, 1};
}

// Whether the stiffness would change by more than `share` if the particle settled into the flow as it is.
INLINE bool would_change(const Material& material, double tau, const Point& slip, const Point& drive, double stiffness,
                         double share) {
  return fabs(drag_at(material, tau, slip - 1 / stiffness * drive).stiffness - stiffness) > share * stiffness;
}

// `stable` is the scheme's largest stable dt / tau; a particle past it says so in `cloud.counters`.
KERNEL(forces, Cloud cloud, const Material* materials, double dt, double stable) {
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    const Point u = cloud.scout && cloud.turn ? cloud.u[i] * cloud.turn[i] : cloud.u[i];
    if (follows_fluid(cloud, i)) cloud.v[i] = u, cloud.age[i] = most(cloud.age[i], 0);
    const double tau = cloud.tau[i];
    const Material& material = materials[cloud.group[i]];
    const Point slip = u - cloud.v[i];
    const Drag drag = drag_at(material, tau, slip);
    const Point drive = drag.factor * slip + tau * material.gravity;
    cloud.u[i] = drive;
    if (tau > 0 && dt * drag.stiffness > tau * stable) atomic_add(cloud.counters + UNSTABLE, 1);
    if (!cloud.stiffness) continue;
    // Drag that changes sharply within a step longer than the response is not resolved. Its history is then
    // no guide, and if it is about to change again, the step is taken in pieces.
    const bool sharp = fabs(drag.stiffness - cloud.stiffness[i]) > 0.1 * drag.stiffness;
    cloud.stiffness[i] = drag.stiffness;
    if (!(sharp && stable == infinity() && tau > 0 && dt * drag.stiffness > 0.5 * tau)) continue;
    cloud.age[i] = 0;
    if (would_change(material, tau, slip, drive, drag.stiffness, 1e-3)) cloud.age[i] = ABRUPT, cloud.u[i] = u;
  }
}

// A particle's velocity and drive at this and the earlier steps.
template <int ORDER> struct History {
  Point v[ORDER], drive[ORDER];
  int age;
  INLINE History(const Cloud& cloud, i64 i) : age(least(cloud.age[i], ORDER - 1)) {
    v[0] = cloud.v[i], drive[0] = cloud.u[i];
    FOR(j, ORDER - 1) v[j + 1] = cloud.past_v[j][i], drive[j + 1] = cloud.past_drive[j][i];
  }
  INLINE void advance(const Cloud& cloud, i64 i, const Point& move, const Point& next_v) const {
    FOR(j, ORDER - 1) cloud.past_v[j][i] = v[j], cloud.past_drive[j][i] = drive[j];
    cloud.target[i] = cloud.x[i] + move, cloud.u[i] = v[0], cloud.v[i] = next_v;
    if (cloud.age[i] < 2) ++cloud.age[i];
  }
};

template <int ORDER> INLINE Point combine(const double* weights, const Point (&values)[ORDER]) {
  Point sum = weights[0] * values[0];
  FOR(j, ORDER - 1) sum += weights[j + 1] * values[j + 1];
  return sum;
}

// A particle's first step is Euler's. At its second, the slope at the end of the first is known, and the
// first is mended to the trapezoidal rule. That keeps order three with no extra look at the flow.
template <int ORDER> INLINE void adams_bashforth_step(const Cloud& cloud, const Stencil& stencil, i64 i) {
  History<ORDER> h(cloud, i);
  const double rate = cloud.tau[i] > 0 ? 1 / cloud.tau[i] : 0;
  Point move = {};
  if (ORDER > 1 && cloud.age[i] == 1) {
    const Point change = 0.5 * stencil.previous_dt * rate * (h.drive[0] - h.drive[1 % ORDER]);
    h.v[0] += change, h.drive[0] -= (cloud.stiffness ? cloud.stiffness[i] : 1) * change;
    move = 0.5 * stencil.previous_dt * (h.v[0] - h.v[1 % ORDER]);
  }
  move += stencil.dt * combine(stencil.mean[h.age], h.v);
  h.advance(cloud, i, move, rate ? h.v[0] + stencil.dt * rate * combine(stencil.mean[h.age], h.drive)
                                 : combine(stencil.end[h.age], h.v));
}

KERNEL(adams_bashforth, Cloud cloud, const Material* materials, Stencil stencil, int order) {
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    if (order == 2) adams_bashforth_step<2>(cloud, stencil, i);
    else if (order == 3) adams_bashforth_step<3>(cloud, stencil, i);
    else adams_bashforth_step<1>(cloud, stencil, i);
  }
}

// With s the present stiffness, dv/dt = (w - v) s / tau for w = v + drive / s. That is solved exactly for
// the polynomial through the history of w. The first step is mended as above.
template <int ORDER>
INLINE void exponential_step(const Cloud& cloud, const Stencil& stencil, i64 i, double stiffness, double z,
                             const Relaxation& over_step) {
  History<ORDER> h(cloud, i);
  Point w[ORDER], move = {};
  FOR(j, ORDER) w[j] = h.v[j] + 1 / stiffness * h.drive[j];
  if (cloud.age[i] == 1) {
    const Relaxation first(z * (stencil.previous_dt / stencil.dt));
    const Point change = (cloud.tau[i] > 0 ? first.psi[2] : 0) * (w[0] - w[1]);
    h.v[0] += change, h.drive[0] -= stiffness * change;
    move = stencil.previous_dt * first.psi[3] * (w[0] - w[1]);
  }
  Point next_v = over_step.phi[0] * h.v[0], mean_v = over_step.phi[1] * h.v[0];
  FOR(k, ORDER) {
    const Point term = (k == 2 ? 2 : 1) * combine(stencil.power[h.age][k], w);
    next_v += over_step.psi[k + 1] * term, mean_v += over_step.psi[k + 2] * term;
  }
  h.advance(cloud, i, move + stencil.dt * mean_v, next_v);
}

// Follows the drag law through a sharp change, in pieces of a fraction of the response time, with u held.
OUTLINE void abrupt_step(const Cloud& cloud, const Material& material, double dt, i64 i) {
  const double tau = cloud.tau[i];
  const Point u = cloud.u[i];
  Point v = cloud.v[i], move = {};
  for (int piece = 0; dt > 0; ++piece) {
    const Drag drag = drag_at(material, tau, u - v);
    const Point drive = drag.factor * (u - v) + tau * material.gravity;
    const bool settled = piece == 400 || !would_change(material, tau, u - v, drive, drag.stiffness, 1e-6);
    const double span = settled ? dt : least(dt, 0.25 * tau / drag.stiffness);
    const Relaxation over_piece(span * drag.stiffness / tau);
    move += span * (v + over_piece.psi[2] / drag.stiffness * drive);
    v += over_piece.psi[1] / drag.stiffness * drive, dt -= span;
  }
  cloud.target[i] = cloud.x[i] + move, cloud.u[i] = cloud.v[i], cloud.v[i] = v, cloud.age[i] = 0;
}

KERNEL(exponential, Cloud cloud, const Material* materials, Stencil stencil, int order) {
  double last_z = 0;  // particles of one size share their coefficients
  Relaxation over_step(last_z);
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    if (cloud.age[i] == ABRUPT) {
      abrupt_step(cloud, materials[cloud.group[i]], stencil.dt, i);
      continue;
    }
    const double stiffness = cloud.stiffness ? cloud.stiffness[i] : 1;
    const double z = cloud.tau[i] > 0 ? stencil.dt * stiffness / cloud.tau[i] : infinity();
    if (z != last_z) over_step = Relaxation(last_z = z);
    if (order == 2) exponential_step<2>(cloud, stencil, i, stiffness, z, over_step);
    else exponential_step<3>(cloud, stencil, i, stiffness, z, over_step);
  }
}

// One stage of the classical method. Stages 0 to 2 send the scouts to where the next one looks.
KERNEL(runge_kutta, Cloud cloud, Cloud scouts, Point* mean_v, Point* mean_drive, int stage, double dt) {
  FOR_EACH(i) {
    scouts.element[i] = cloud.element[i], scouts.owner[i] = cloud.owner[i];
    if (cloud.element[i] < 0) continue;
    const Point v = (stage ? scouts.v : cloud.v)[i], drive = (stage ? scouts.u : cloud.u)[i];
    const double rate = cloud.tau[i] > 0 ? 1 / cloud.tau[i] : 0, weight = stage % 3 ? 1. / 3 : 1. / 6;
    mean_v[i] = (stage ? mean_v[i] : Point{}) + weight * v;
    mean_drive[i] = (stage ? mean_drive[i] : Point{}) + weight * drive;
    if (stage < 3) {
      const double ahead = stage == 2 ? dt : dt / 2;
      scouts.x[i] = cloud.x[i], scouts.ref[i] = cloud.ref[i], scouts.target[i] = cloud.x[i] + ahead * v;
      scouts.v[i] = cloud.v[i] + ahead * rate * drive;
      if (scouts.turn) scouts.turn[i] = identity<DIM>();
    } else {
      cloud.target[i] = cloud.x[i] + dt * mean_v[i], cloud.u[i] = cloud.v[i];
      cloud.v[i] = rate ? cloud.v[i] + dt * rate * mean_drive[i] : v;
    }
  }
}

// Lists the particles whose elements are on other ranks.
KERNEL(list_remote, Cloud cloud, int* rows, i64* count) {
  FOR_EACH(i) if (cloud.owner[i] != cloud.rank) rows[atomic_add(count, 1)] = i;
}

// Particles sort by element, then those on other ranks, then those that have ended, then the empty rows.
KERNEL(sort_keys, Cloud cloud, int elements, int* key) {
  FOR_EACH(i) {
    if (cloud.element[i] >= 0) key[i] = cloud.owner[i] == cloud.rank ? cloud.element[i] : elements;
    else key[i] = cloud.fate[i] ? elements + 1 : -1;
  }
}
