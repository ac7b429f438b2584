// A row of the cloud and its samples of the flow, as the run's models see them.
#pragma once
#include "tracking/kernels/cloud.h"
#include "physics/kernels/terms.h"
#include "generated/physics.h"
#include "tracking/kernels/axis.h"

// The flow at each particle, besides its velocity. What is not needed is null.
struct Samples {
  const Square* gradient;
  const Point* rate;
  const double* swirl_rate;
  const double* scalar[8];
  const Point* scalar_gradient[8];
  double near_axis;  // within this radius, a velocity over the radius is taken from its gradient
};  // shared

INLINE Variables& variables_of(const Cloud& cloud, i64 i) {
  return *reinterpret_cast<Variables*>(cloud.variables + i * VARIABLE_WIDTH);
}

// Adds the third components of an axisymmetric flow, and the gradient that the turning of the axes makes.
INLINE void add_swirl([[maybe_unused]] const Samples& samples, [[maybe_unused]] i64 i, [[maybe_unused]] Particle& p) {
#if SPACE > DIM
#if SWIRL_SCALAR >= 0
  p.u[2] = p.scalar[SWIRL_SCALAR];
  p.gradient[2] = p.scalar_gradient[SWIRL_SCALAR];
  if (samples.swirl_rate) p.rate_of_u[2] = samples.swirl_rate[i];
#endif
  const bool on_axis = p.x[1] < samples.near_axis;
  p.gradient[1][2] = on_axis ? -p.gradient[2][1] : -p.u[2] / p.x[1];
  p.gradient[2][2] = on_axis ? p.gradient[1][1] : p.u[1] / p.x[1];
#endif
}

// The compiler drops whatever the models then leave unread.
INLINE Particle particle_at(const Cloud& cloud, const Samples& samples, i64 i, double time) {
  Particle p;
  p.x = in_space(cloud.x[i]);
  p.v = joined(cloud.v[i], variables_of(cloud, i), OF_V);
  p.u = in_space(cloud.u[i]);
  p.rate_of_u = samples.rate ? in_space(samples.rate[i]) : Space{};
  FOR(k, SPACE) p.gradient[k] = samples.gradient && k < DIM ? in_space(samples.gradient[i][k]) : Space{};
  FOR(n, MAX_SCALARS) {
    p.scalar[n] = samples.scalar[n] ? samples.scalar[n][i] : 0;
    p.scalar_gradient[n] = samples.scalar_gradient[n] ? in_space(samples.scalar_gradient[n][i]) : Space{};
  }
  add_swirl(samples, i, p);
  p.t = time;
  p.tau = cloud.tau[i];
  p.diameter = diameter_of(cloud, i);
  p.age = cloud.released ? fabs(time - cloud.released[i]) : 0;
  p.id = cloud.id[i];
  p.seed = cloud.seed;
  return p;
}

// Gives a tracer the fluid's velocity, and a newborn particle its first values. Doing so twice does no harm.
INLINE void catch_up(const Cloud& cloud, const Material& material, i64 i, Particle& p, Forces& sum) {
  const bool newborn = cloud.age[i].newborn && !cloud.scout;
  Variables& state = variables_of(cloud, i);
  if (p.tau == 0 || (newborn && material.starts_with_fluid)) {
    p.v = p.u;
    split(p.v, cloud.v[i], state, OF_V);
  } else if (newborn && SPACE > DIM) {
    p.v = material.velocity;
    split(p.v, cloud.v[i], state, OF_V);
  }
  if (newborn) birth_hook(material, p, state, sum);
}

// A particle as frames and statistics show it, once the flow has been sampled. Looking changes no later step.
INLINE Particle particle_seen(const Cloud& cloud, const Samples& samples, const Material* materials, i64 i, double time) {
  const Material& material = materials[cloud.group[i]];
  Particle p = particle_at(cloud, samples, i, time);
  Forces unused;
  catch_up(cloud, material, i, p, unused);
  look_hook(material, p, variables_of(cloud, i));
  return p;
}
