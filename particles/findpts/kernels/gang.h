// Gathers points of one element, so that Newton's method can take one in each SIMD lane.
//
// `job(crew)` gets a Crew of Lanes or, for a stray point and on the GPU, a Crew of one double.
#pragma once
#include "backend/kernels/algebra.h"

template <class T> struct Crew {
  typedef T Number;
  int element, count;
  int rows[LANES_OF<T>];  // spare lanes repeat the first row

  template <int K> INLINE Vector<K, T> gather(const Vector<K>* column) const {
    Vector<K, T> out;
    if constexpr (LANES_OF<T> == 1) out = column[rows[0]];
    else FOR(k, K) FOR(l, LANES_OF<T>) out[k][l] = column[rows[l]][k];
    return out;
  }
};

template <class Job> struct Gang {
  const Job& job;
  Crew<Lanes> crew = {-1, 0, {}};

  // `following` is the element of the next row, which tells a stray from the start of a new run.
  INLINE void add(int row, int element, int following) {
    if (SIMD_WIDTH == 1 || (element != crew.element && element != following)) return job(Crew<double>{element, 1, {row}});
    if (element != crew.element) finish(), crew.element = element;
    crew.rows[crew.count++] = row;
    if (crew.count == SIMD_WIDTH) finish();
  }

  INLINE void finish() {
    if (SIMD_WIDTH == 1 || !crew.count) return;
    for (int l = crew.count; l < SIMD_WIDTH; ++l) crew.rows[l] = crew.rows[0];
    if (crew.count == 1) job(Crew<double>{crew.element, 1, {crew.rows[0]}});
    else job(crew);
    crew.count = 0;
  }
};
