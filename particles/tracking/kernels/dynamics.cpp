// ParticleRHS and Integrate, for one run's physics and scheme.
//
// `forces` changes nothing that a refused step would have to undo. An integrator sets `target`, the new v and
// variables, and `v_start` for the walls.
#include "tracking/kernels/multistep.h"

KERNEL(forces, Cloud cloud, Samples samples, Rules rules, double time, double dt) {
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    const Material& material = rules.materials[cloud.group[i]];
    Variables& state = variables_of(cloud, i);
    Particle p = particle_at(cloud, samples, i, time);
    Forces sum;
    catch_up(cloud, material, i, p, sum);
    const Slope slope(material, p, state, sum);
    split(slope.drive, cloud.drive[i], state, OF_DRIVE);
    if (cloud.next_stiffness) cloud.next_stiffness[i] = slope.stiffness;
    FOR(k, INTEGRATED_WIDTH) cloud.rates[i * STEPPED_WIDTH + k] = numbers_of(slope.rate)[k];
    FOR(k, RELAXING_WIDTH) cloud.decays[i * RELAXING_WIDTH + k] = numbers_of(slope.decay)[k];
    check_formulas(cloud, rules, i, p, sum);
    check_stability(cloud, rules, i, p, sum, slope, fabs(dt));
  }
}

// Lets the models add to a step, before the variables advance.
INLINE void complete(const Cloud& cloud, const Rules& rules, i64 i, const Particle& p, double dt, Move& move) {
  Forces sum;
  step_hook(rules.materials[cloud.group[i]], p, variables_of(cloud, i), dt, move, sum);
  check_formulas(cloud, rules, i, p, sum);
}

// Sends a particle off on its move. Returns the turn of the axes, which the caller's own vectors must follow.
INLINE Swing set_off(const Cloud& cloud, i64 i, const Space& x, const Space& v_start, const Move& move, double dt) {
  Variables& state = variables_of(cloud, i);
  const Swing swing(WANDERS ? x + move.shift + move.wander : x + move.shift);
  cloud.target[i] = swing.target;
  cloud.v_start[i] = in_plane(v_start);
  split(swing(move.v), cloud.v[i], state, OF_V);
  swing.carry(cloud, i, state, v_start[SPACE - 1], dt);
  if (cloud.scout) return swing;
  if (WANDERS) {
    cloud.wander[i] = swing.target - Swing(x + move.shift).target;
    cloud.roughness[i] = move.roughness;
  }
  if (RESIZES) {
    cloud.tau[i] = move.tau;
    cloud.diameter[i] = move.diameter;
  }
  if (cloud.stiffness) cloud.stiffness[i] = cloud.next_stiffness[i];
  return swing;
}

#if !RUNGE_KUTTA

INLINE Past<SPACE> past_of(const Cloud& cloud, i64 i, const Particle& p) {
  Variables& state = variables_of(cloud, i);
  Past<SPACE> past;
  past.value[0] = p.v;
  past.drive[0] = joined(cloud.drive[i], state, OF_DRIVE);
  FOR(j, DEPTH - 1) {
    past.value[j + 1] = joined(cloud.past_v[j][i], state, OF_PAST_V + j);
    past.drive[j + 1] = joined(cloud.past_drive[j][i], state, OF_PAST_DRIVE + j);
  }
  past.stiffness = cloud.next_stiffness ? cloud.next_stiffness[i] : 1;
  past.remembered = cloud.age[i].newborn ? 0 : cloud.age[i].remembered;
  return past;
}

KERNEL(multistep, Cloud cloud, Samples samples, Rules rules, Stencil stencil, double time) {
  double last_z = 0;  // particles of one size share their coefficients
  Relaxation over_step(last_z);
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    const Material& material = rules.materials[cloud.group[i]];
    Variables& state = variables_of(cloud, i);
    const Particle p = particle_at(cloud, samples, i, time);
    Past<SPACE> past = past_of(cloud, i, p);
    const double z = p.tau > 0 ? stencil.dt * past.stiffness / p.tau : infinity();
    const bool sharp = EXPONENTIAL && NONLINEAR && p.tau > 0 && z > UNRESOLVED_STEP &&
                       fabs(past.stiffness - cloud.stiffness[i]) > SHARP_CHANGE * past.stiffness;
    if (sharp) past.remembered = 0;  // its history is no guide

    Move move = {{}, {}, p.tau, p.diameter};
    respond_hook(material, p, state, past, stencil, move);
    const bool abrupt = sharp && !move.answered && would_change(material, p, state, past.drive[0], past.stiffness, CHANGE_TO_COME);
    if (!move.answered) {
      if (EXPONENTIAL && z != last_z) over_step = Relaxation(last_z = z);
      const Advance<SPACE> advance = abrupt        ? in_pieces(cloud, samples, material, i, time, stencil.dt)
                                     : EXPONENTIAL ? exponential(past, stencil, z, over_step)
                                                   : adams_bashforth(past, stencil, p.tau);
      move.shift = advance.integral;
      move.v = advance.value;
    }
    complete(cloud, rules, i, p, stencil.dt, move);
    advance_variables(cloud, i, stencil, past.remembered);

    const Swing swing = set_off(cloud, i, p.x, past.value[0], move, stencil.dt);
    const double shrinkage = RESIZES && p.tau > 0 ? move.tau / p.tau : 1;  // a drive is in units of tau
    FOR(j, DEPTH - 1) {
      split(swing(past.value[j]), cloud.past_v[j][i], state, OF_PAST_V + j);
      split(swing(shrinkage * past.drive[j]), cloud.past_drive[j][i], state, OF_PAST_DRIVE + j);
    }
    cloud.age[i] = {short(abrupt ? 0 : least(past.remembered + 1, 2)), false};
  }
}

#else

// A stage's derivatives of x, of tau v and of the integrated variables.
struct Derivatives {
  Space v, drive;
  double rate[INTEGRATED_WIDTH + 1];  // one spare, since an array cannot be empty
};

// Those at a scout, turned back across its jumps into the axes of its particle.
INLINE Derivatives derivatives_at(const Cloud& from, const Cloud& cloud, i64 i) {
  Variables& state = variables_of(from, i);
  Derivatives d = {joined(from.v[i], state, OF_V), joined(from.drive[i], state, OF_DRIVE), {}};
  FOR(k, INTEGRATED_WIDTH) d.rate[k] = from.rates[i * STEPPED_WIDTH + k];
  if (!from.scout || !(from.turn || SPACE > DIM)) return d;
  const auto back = [&](const Space& a) {
    return SPACE > DIM ? swung_back(a, state, variables_of(cloud, i)) : in_space(in_plane(a) * from.turn[i]);
  };
  d.v = back(d.v);
  d.drive = back(d.drive);
  if (INTEGRATED_WIDTH >= SPACE) {
    NO_UNROLL for (int n = 0; n < cloud.carriage_count; ++n) {
      const Carriage& variable = cloud.carriages[n];
      if (variable.integrated && variable.turning != AS_SCALAR) change_vectors<SPACE>(d.rate, variable, back);
    }
  }
  return d;
}

// One stage of the classical method. Stages 0 to 2 send the scouts to where the next one evaluates the flow.
KERNEL(runge_kutta, Cloud cloud, Cloud scouts, Samples samples, Rules rules, double* sums, int stage, double time,
       double dt) {
  FOR_EACH(i) {
    scouts.element[i] = cloud.element[i];
    scouts.owner[i] = cloud.owner[i];
    if (cloud.element[i] < 0) continue;
    const Derivatives d = derivatives_at(stage ? scouts : cloud, cloud, i);
    Derivatives& mean = reinterpret_cast<Derivatives*>(sums)[i];
    const double weight = stage % 3 ? 1. / 3 : 1. / 6;
    if (!stage) mean = {};
    mean.v += weight * d.v;
    mean.drive += weight * d.drive;
    FOR(k, INTEGRATED_WIDTH) mean.rate[k] += weight * d.rate[k];

    const Particle p = particle_at(cloud, samples, i, time);
    const bool last = stage == 3;
    const Cloud& mover = last ? cloud : scouts;
    const Derivatives& along = last ? mean : d;
    const double span = stage < 2 ? dt / 2 : dt;
    Move move = {span * along.v, p.tau > 0 ? p.v + span * (1 / p.tau) * along.drive : d.v, p.tau, p.diameter};
    if (last) {
      complete(cloud, rules, i, p, dt, move);
      cloud.age[i] = {};
    } else {
      scouts.x[i] = cloud.x[i];
      scouts.ref[i] = cloud.ref[i];
      if (scouts.turn) scouts.turn[i] = identity<DIM>();
      FOR(k, VARIABLE_WIDTH) scouts.variables[i * VARIABLE_WIDTH + k] = cloud.variables[i * VARIABLE_WIDTH + k];
    }
    FOR(k, INTEGRATED_WIDTH) {
      mover.variables[i * VARIABLE_WIDTH + k] += span * along.rate[k];
      mover.rates[i * STEPPED_WIDTH + k] = along.rate[k];
    }
    set_off(mover, i, p.x, p.v, move, dt);
  }
}

#endif

// What the models do once the particles have moved. It also sees those that have ended.
KERNEL(settle, Cloud cloud, Rules rules, double time, double dt) {
  FOR_EACH(i) {
    if (cloud.element[i] >= 0 || cloud.fate[i] != IN_FLIGHT)
      settle_hook(rules.materials[cloud.group[i]], cloud, i, variables_of(cloud, i), time, dt);
  }
}

// The velocities and variables as output shows them.
KERNEL(look, Cloud cloud, Samples samples, Rules rules, double time, Point* velocity) {
  FOR_EACH(i) if (cloud.element[i] >= 0) velocity[i] = in_plane(particle_seen(cloud, samples, rules.materials, i, time).v);
}
