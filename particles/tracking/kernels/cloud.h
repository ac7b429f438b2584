// The particles that one rank holds, as columns. cloud.py says what each is.
#pragma once
#include "backend/kernels/algebra.h"

typedef Vector<DIM> Point;
typedef Vector<RDIM> Ref;
typedef Matrix<DIM, DIM> Square;

constexpr int UNBORN = -1;  // the age of a particle that is yet to take the fluid's velocity
constexpr int ABRUPT = -2;  // and, from `forces` to `exponential`, of one whose drag needs the step in pieces

// Slots of `counters`; cloud.py has the same list. WALKERS comes first, for `stay` to count in.
enum Counter { WALKERS, CONTACTS, FLIGHTS, SEARCHES, MOVED, STUCK, ESCAPED, LOST, CUT_SHORT, UNSTABLE };

struct Cloud {
  Point* x;
  Point* v;
  Ref* ref;
  int* element;
  int* owner;
  int* age;
  const int* group;
  const double* tau;
  Point* past_v[2];
  Point* past_drive[2];
  Square* turn;
  Point* origin;
  Point* u;
  Point* target;
  double* stiffness;
  int* fate;
  int* tag;
  double* ended;
  i64* counters;
  int rank;
  int scout;  // these only mark where a Runge-Kutta stage needs the fluid's velocity
};  // shared

// phi[k] = (1/(k-1)! - phi[k-1]) / z from phi[0] = exp(-z): what relaxation at rate z does to t^(k-1) over a
// step. psi[k] = z phi[k]. Both are accurate from z = 0 to infinity.
struct Relaxation {
  double phi[5], psi[5];
  INLINE explicit Relaxation(double z) {
    const double inverse_factorial[4] = {1, 1, 1. / 2, 1. / 6};
    psi[0] = 0;
    if (z < 1) {
      double sum = 1;
      FOR(n, 16) sum = 1 - z * (1.0 / (20 - n)) * sum;
      phi[4] = sum / 24;
      FOR(n, 4) psi[4 - n] = z * phi[4 - n], phi[3 - n] = inverse_factorial[3 - n] - psi[4 - n];
    } else {
      phi[0] = 1 + exp_minus_one(-z);
      FOR(k, 4) psi[k + 1] = inverse_factorial[k] - phi[k], phi[k + 1] = psi[k + 1] / z;
    }
  }
};
