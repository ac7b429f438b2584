// What a model's C++ reads and writes. Vectors have SPACE components: three in an axisymmetric flow, else DIM.
#pragma once
#include "physics/kernels/random.h"
#include "physics/kernels/relaxation.h"

typedef Vector<SPACE> Space;
typedef Matrix<SPACE, SPACE> Tensor;

constexpr int MAX_SCALARS = 8;
constexpr double PI = 3.141592653589793;

// Without the component about the axis, along which no field of an axisymmetric flow changes.
INLINE Space in_meridian(Space gradient) {
  if (SPACE > DIM) gradient[SPACE - 1] = 0;
  return gradient;
}

// A particle, and the flow where it is. What no model has asked for is zero.
struct Particle {
  Space x, v;
  Space u;
  Space rate_of_u;  // at a fixed place
  Tensor gradient;  // [component of u][direction]
  double scalar[MAX_SCALARS];
  Space scalar_gradient[MAX_SCALARS];
  double t, tau, diameter, age;
  i64 id, seed;

  INLINE Space slip() const { return u - v; }
  INLINE Space fluid_acceleration() const { return rate_of_u + gradient * u; }
  INLINE Random random(Purpose purpose) const { return Random(seed, id, t, purpose); }
};

// inertia dv/dt = drag (u - v) / tau + coupled + body, in forces a unit of the particle's own mass.
struct Forces {
  double inertia = 1;
  double drag = 1;       // over Stokes's
  double stiffness = 1;  // d(drag w)/dw at the slip speed w
  Space coupled = {};    // forces whose reaction the fluid feels,
  Space body = {};       // and those that it does not
  // What every scheme takes explicitly, and so must resolve: how fast those forces change with v,
  double explicit_rate = 0;
  double variable_rate = 0;  // and the fastest rate at which a variable falls back
  int failed = -1;           // the number of a formula that gave no finite value

  INLINE double checked(double value, int formula) {
    if (failed < 0 && !(fabs(value) < infinity())) failed = formula;
    return value;
  }
};

// What a step does to a particle, before walls.
struct Move {
  Space shift;
  Space v;
  double tau, diameter;  // at its end
  bool answered = false;  // by a model, in place of the scheme
  Space wander = {};      // a random displacement, on top of `shift`
  double roughness = 0;   // see Departure in cloud.h
};

// Values at this and two earlier steps, as a polynomial in the fraction of the step that has passed.
// The first index is the number of earlier steps that the particle remembers.
struct Stencil {
  double power[3][3][3];  // [remembered][power][step back]
  double mean[3][3];      // [remembered][step back]: the polynomial's mean over the step
  double end[3][3];       // and its value at the end
  double dt;
  double previous_dt;
};  // shared

// A quantity that follows d(value)/dt = drive / tau, at this and the earlier steps that the scheme uses.
// Keeping the drive rather than the rate lets tau go to zero.
template <int K> struct Past {
  Vector<K> value[DEPTH], drive[DEPTH];
  double stiffness;  // -d(drive)/d(value), now
  int remembered;

  // A particle's first step is Euler's. At its second, the slope at the end of the first is known, and the first
  // is mended to the trapezoidal rule. That keeps order three with no extra evaluation of the flow.
  INLINE bool needs_mending() const { return DEPTH > 1 && remembered == 1; }
  INLINE int usable() const { return least(remembered, DEPTH - 1); }
  INLINE void mend(const Vector<K>& change) {
    value[0] += change;
    drive[0] -= stiffness * change;
  }
};

constexpr int PREVIOUS = 1 % DEPTH;  // the index of the last step, which stays in bounds where there is none

template <int K> INLINE Vector<K> combine(const double* weights, const Vector<K> (&values)[DEPTH]) {
  Vector<K> sum = weights[0] * values[0];
  FOR(j, DEPTH - 1) sum += weights[j + 1] * values[j + 1];
  return sum;
}

// The k-th derivative, at the start of the step and in units of it, of the polynomial through the values.
template <int K> INLINE Vector<K> derivative(int k, const Stencil& stencil, int usable, const Vector<K> (&values)[DEPTH]) {
  return (k == 2 ? 2 : 1) * combine(stencil.power[usable][k], values);
}
