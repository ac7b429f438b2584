// What linear relaxation does over one step.
#pragma once
#include "backend/kernels/algebra.h"

// exp(-z) for z >= 1. In lanes, which have no library, it is a short series at z / 256, squared eight times.
template <class T> INLINE T decay_factor(T z) {
  if constexpr (LANES_OF<T> == 1) {
    return 1 + exp_minus_one(-z);
  } else {
    const T small = least(z, constant<T>(64)) * (1. / 256);  // beyond 64 the factor is below any rounding
    T factor = constant<T>(1);
    FOR(n, 12) factor = 1 - small * (1.0 / (12 - n)) * factor;
    FOR(n, 8) factor *= factor;
    return factor;
  }
}

// phi[k] = (1/(k-1)! - phi[k-1]) / z from phi[0] = exp(-z): what relaxation at rate z does to t^(k-1) / (k-1)!
// over a step. psi[k] = z phi[k]. Both are accurate from z = 0 to infinity.
template <class T> struct RelaxationOf {
  T phi[5] = {}, psi[5] = {};

  INLINE explicit RelaxationOf(T z) {
    const double inverse_factorial[4] = {1, 1, 1. / 2, 1. / 6};
    const auto slow = z < 1;
    if (in_any_lane(slow)) {  // the recurrence would cancel, so it is run downward from the series of phi[4]
      T sum = constant<T>(1);
      FOR(n, 16) sum = 1 - z * (1.0 / (20 - n)) * sum;
      phi[4] = sum / 24;
      FOR(n, 4) {
        psi[4 - n] = z * phi[4 - n];
        phi[3 - n] = inverse_factorial[3 - n] - psi[4 - n];
      }
    }
    if (in_any_lane(!slow)) {
      const T inverse = 1 / z;
      phi[0] = slow ? phi[0] : decay_factor(z);
      FOR(k, 4) {
        psi[k + 1] = slow ? psi[k + 1] : inverse_factorial[k] - phi[k];
        phi[k + 1] = slow ? phi[k + 1] : psi[k + 1] * inverse;
      }
    }
  }
};

typedef RelaxationOf<double> Relaxation;
