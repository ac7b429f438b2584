// As many points as a SIMD register has lanes, with the basis at each. On a GPU that is one point.
#pragma once
#include "findpts/kernels/blend.h"

typedef LanesOf<Real> Points;
constexpr int CREW = FULL_WIDTH<Real>;

template <class T> INLINE Real lane_of(const T& x, int l) { return ((const Real*)&x)[l]; }

struct Job {
  Blend blend;
  const Ref* ref;
  double* values;  // [point][component]
  double* slopes;  // [point][component][axes], of which the first RDIM are set
  int axes;

  template <class T> INLINE void store(i64 row, int component, const Sample<T>& sample, int l = 0) const {
    const i64 place = row * blend.components + component;
    values[place] = lane_of(sample.value, l);
    if constexpr (SLOPES) FOR(a, RDIM) slopes[place * axes + a] = lane_of(sample.slope[a], l);
  }

  INLINE void store_not_found(i64 row) const {
    NO_UNROLL for (i64 place = row * blend.components; place < (row + 1) * blend.components; ++place) {
      values[place] = not_a_number();
      NO_UNROLL for (int a = 0; a < axes; ++a) slopes[place * axes + a] = not_a_number();
    }
  }
};

struct Crew {
  Lagrange<Points, Real, SLOPES> axis[RDIM];

  // `rows` names CREW points, of which any may be repeated.
  INLINE Crew(const Ref* ref, const int* rows) {
    FOR(a, RDIM) {
      Pack<CREW, Real> r = {};
      FOR(l, CREW) r[l] = Real(ref[rows[l]][a]);
      axis[a].evaluate(*(const Points*)&r);
    }
  }

  INLINE Points value(int a, int node) const { return pick(axis[a].value, node); }
  INLINE Points slope(int a, int node) const { return pick(axis[a].slope, node); }
};

// One of a crew, alone.
struct Member {
  const Crew& crew;
  int l;
  INLINE Real value(int a, int node) const { return lane_of(crew.axis[a].value[node], l); }
  INLINE Real slope(int a, int node) const { return lane_of(crew.axis[a].slope[node], l); }
};
