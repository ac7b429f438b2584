// The one right-hand side that every scheme uses.
#pragma once
#include "tracking/kernels/particle.h"

struct Slope {
  Space drive;       // tau dv/dt
  double stiffness;  // -d(drive)/dv, as far as the drag makes it
  Rates rate = {};
  Rates decay = {};

  INLINE Slope(const Material& material, const Particle& p, const Variables& state, Forces& sum) {
    forces_hook(material, p, state, sum, rate, decay);
    drive = 1 / sum.inertia * (sum.drag * p.slip() + p.tau * (sum.coupled + sum.body));
    stiffness = sum.stiffness / sum.inertia;
  }
};

INLINE const double* numbers_of(const Rates& rates) { return reinterpret_cast<const double*>(&rates); }

// Why a step cannot be taken. The first MAX_OBJECTIONS are kept.
struct Objection {
  Point x;
  double time;
  double safe_dt;  // if it is unstable
  i64 id;
  int group;
  int formula;  // or the number of the formula that failed, else -1
};  // shared

struct Rules {
  const Material* materials;  // by group
  Objection* objections;
  double stable;           // the largest stable dt / tau of the drag; unused by an exponential scheme
  double stable_explicit;  // and of what is taken explicitly
  double stable_gain;      // explicit forces that are this much weaker than the drag are stable at any dt
};  // shared

INLINE void object(const Cloud& cloud, const Rules& rules, i64 i, double time, double safe_dt, int formula) {
  if (const i64 n = atomic_add(cloud.counters + OBJECTIONS, 1); n < MAX_OBJECTIONS)
    rules.objections[n] = {cloud.x[i], time, safe_dt, cloud.id[i], cloud.group[i], formula};
}

// A formula is not blamed for a particle that the flow has already spoilt; that one is counted as lost.
INLINE void check_formulas(const Cloud& cloud, const Rules& rules, i64 i, const Particle& p, const Forces& sum) {
  if (sum.failed >= 0 && finite(p.u) && finite(p.v)) object(cloud, rules, i, p.t, 0, sum.failed);
}

INLINE void check_stability(const Cloud& cloud, const Rules& rules, i64 i, const Particle& p, const Forces& sum,
                            const Slope& slope, double dt) {
  double fastest = sum.variable_rate;  // of the rates that the scheme takes explicitly
  const double explicit_rate = sum.explicit_rate / sum.inertia;
  if (EXPONENTIAL) {
    if (explicit_rate * p.tau > rules.stable_gain * slope.stiffness) fastest = most(fastest, explicit_rate);
  } else {
    FOR(k, RELAXING_WIDTH) fastest = most(fastest, numbers_of(slope.decay)[k]);
    const double response = slope.stiffness + explicit_rate * p.tau;  // over 1 / tau, which needs no division
    if (p.tau > 0 && dt * response > p.tau * rules.stable) fastest = most(fastest, response / p.tau);
  }
  if (dt * fastest > rules.stable_explicit) object(cloud, rules, i, p.t, rules.stable_explicit / fastest, -1);
}
