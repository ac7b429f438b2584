// Random numbers that follow from the run's seed, a particle's id, the step and a purpose, and so need no state.
#pragma once
#include "backend/kernels/algebra.h"

// Each use of chance in a step has its own stream.
enum Purpose { AT_WALLS, THERMAL_START, THERMAL_MOTION, RANDOM_WALK, FIRST_FREE_PURPOSE };

// SplitMix64 (Steele, Lea and Flood, 2014), started at a hash of the key.
struct Random {
  u64 state;

  INLINE Random(i64 seed, i64 id, double time, int purpose) : state(seed) {
    const union {
      double value;
      u64 bits;
    } step = {time + 0.0};  // a step is known by the time at which it starts; adding zero turns -0 into 0
    state = next() + u64(id);
    state = next() + step.bits;
    state = next() + u64(purpose);
    state = next();
  }

  INLINE u64 next() {
    u64 z = state += 0x9E3779B97F4A7C15ull;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ z >> 27) * 0x94D049BB133111EBull;
    return z ^ z >> 31;
  }

  // Strictly between 0 and 1.
  INLINE double uniform() { return (double(i64(next() >> 12)) + 0.5) * 0x1p-52; }

  // Two independent standard normal numbers, by Marsaglia's polar method.
  INLINE Vector<2> normal_pair() {
    while (true) {
      const u64 bits = next();
      const Vector<2> point = {{(int(bits) + 0.5) * 0x1p-31, (int(bits >> 32) + 0.5) * 0x1p-31}};
      const double square = dot(point, point);
      if (square < 1) return root(-2 * log(square) / square) * point;
    }
  }

  template <int K> INLINE Vector<K> normal() {
    Vector<K> numbers;
    FOR(pair, (K + 1) / 2) {
      const Vector<2> two = normal_pair();
      FOR(k, 2) if (2 * pair + k < K) numbers[2 * pair + k] = two[k];
    }
    return numbers;
  }
};
