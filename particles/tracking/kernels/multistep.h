// Adams-Bashforth and exponential steps, for the velocity and for each variable alike.
#pragma once
#include "tracking/kernels/slope.h"

template <int K> struct Advance {
  Vector<K> value;     // at the end of the step
  Vector<K> integral;  // of the value over the step, and of its mending over the last
};

// With no inertia (tau 0) the value is given at each step, and is only extrapolated.
template <int K> INLINE Advance<K> adams_bashforth(Past<K>& past, const Stencil& stencil, double tau) {
  const double rate = tau > 0 ? 1 / tau : 0;
  Vector<K> integral = {};
  if (past.needs_mending()) {
    past.mend(0.5 * stencil.previous_dt * rate * (past.drive[0] - past.drive[PREVIOUS]));
    integral = 0.5 * stencil.previous_dt * (past.value[0] - past.value[PREVIOUS]);
  }
  const double* const mean = stencil.mean[past.usable()];
  integral += stencil.dt * combine(mean, past.value);
  if (!rate) return {combine(stencil.end[past.usable()], past.value), integral};
  return {past.value[0] + stencil.dt * rate * combine(mean, past.drive), integral};
}

// The value relaxes towards a goal, value + drive / stiffness, at the rate z / dt. That is solved exactly for the
// polynomial through the goal's history.
template <int K>
INLINE Advance<K> exponential(Past<K>& past, const Stencil& stencil, double z, const Relaxation& over_step) {
  Vector<K> goal[DEPTH], integral = {};
  FOR(j, DEPTH) goal[j] = past.value[j] + 1 / past.stiffness * past.drive[j];
  if (past.needs_mending()) {
    const Relaxation first(z * (stencil.previous_dt / stencil.dt));
    past.mend((z < infinity() ? first.psi[2] : 0) * (goal[0] - goal[PREVIOUS]));
    integral = stencil.previous_dt * first.psi[3] * (goal[0] - goal[PREVIOUS]);
  }
  Vector<K> next = over_step.phi[0] * past.value[0], mean = over_step.phi[1] * past.value[0];
  FOR(k, DEPTH) {
    const Vector<K> term = derivative(k, stencil, past.usable(), goal);
    next += over_step.psi[k + 1] * term;
    mean += over_step.psi[k + 2] * term;
  }
  return {next, integral + stencil.dt * mean};
}

// Leaves each variable's mean rate over the step in `rates`.
INLINE void advance_variables(const Cloud& cloud, i64 i, const Stencil& stencil, int remembered) {
  constexpr int PAST_WIDTH = INTEGRATED_WIDTH + RELAXING_WIDTH;
  FOR(k, INTEGRATED_WIDTH) {
    double& value = cloud.variables[i * VARIABLE_WIDTH + k];
    double& rate = cloud.rates[i * STEPPED_WIDTH + k];
    const bool relaxing = k < RELAXING_WIDTH;
    Past<1> past = {{{{value}}}, {{{rate}}}, relaxing ? cloud.decays[i * RELAXING_WIDTH + k] : 0, remembered};
    FOR(j, DEPTH - 1) {
      past.drive[j + 1][0] = cloud.past_rates[j][i * PAST_WIDTH + k];
      if (relaxing) past.value[j + 1][0] = cloud.past_rates[j][i * PAST_WIDTH + INTEGRATED_WIDTH + k];
    }
    const double z = stencil.dt * past.stiffness;
    value = (EXPONENTIAL && z > 0 ? exponential(past, stencil, z, Relaxation(z)) : adams_bashforth(past, stencil, 1)).value[0];
    rate = (value - past.value[0][0]) / stencil.dt;
    FOR(j, DEPTH - 1) {
      cloud.past_rates[j][i * PAST_WIDTH + k] = past.drive[j][0];
      if (relaxing) cloud.past_rates[j][i * PAST_WIDTH + INTEGRATED_WIDTH + k] = past.value[j][0];
    }
  }
}

// Drag that changes sharply within a step longer than the response is not resolved by any polynomial.
constexpr double SHARP_CHANGE = 0.1;     // of the stiffness, from one step to the next
constexpr double UNRESOLVED_STEP = 0.5;  // in response times
constexpr double CHANGE_TO_COME = 1e-3;  // of the stiffness, for which pieces are worth their cost
constexpr double CHANGE_SETTLED = 1e-6;  // and at which the rest of the step is one piece
constexpr double PIECE = 0.25;           // in response times; its error is then a few percent of the transient
constexpr int MAX_PIECES = 400;

// Whether the stiffness would change by more than `share` if the particle settled into the flow as it is.
INLINE bool would_change(const Material& material, Particle p, const Variables& state, const Space& drive,
                         double stiffness, double share) {
  p.v += 1 / stiffness * drive;
  Forces sum;
  return fabs(Slope(material, p, state, sum).stiffness - stiffness) > share * stiffness;
}

// Follows the right-hand side through a sharp change of the drag, with the flow held as it was sampled.
OUTLINE Advance<SPACE> in_pieces(const Cloud& cloud, const Samples& samples, const Material& material, i64 i,
                                 double time, double left) {
  Particle p = particle_at(cloud, samples, i, time);
  const Variables& state = variables_of(cloud, i);
  Space shift = {};
  for (int piece = 0; left > 0; ++piece) {
    Forces sum;
    const Slope slope(material, p, state, sum);
    const bool settled = piece == MAX_PIECES || !would_change(material, p, state, slope.drive, slope.stiffness, CHANGE_SETTLED);
    const double span = settled ? left : least(left, PIECE * p.tau / slope.stiffness);
    const Relaxation over_piece(span * slope.stiffness / p.tau);
    shift += span * (p.v + over_piece.psi[2] / slope.stiffness * slope.drive);
    p.v += over_piece.psi[1] / slope.stiffness * slope.drive;
    left -= span;
  }
  return {p.v, shift};
}
