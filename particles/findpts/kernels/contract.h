// One component of one element, at one point or at a point in each SIMD lane.
//
// The sum runs over t, then s, then r, each as a chain of multiply-adds in the order of the nodes. With a
// point in each lane, every nodal value is broadcast. A point alone has the nodes along r in the lanes
// instead. The chains are the same, so a point's bits do not depend on its company or on the SIMD width.
//
// Constants: SINGLE for arithmetic in single precision; SLOPES for the derivatives along r, s and t too;
// SUMMED fields that a GPU thread blends as it reads them, or 0 for a plain one.
#pragma once
#include "findpts/kernels/lagrange.h"

template <bool FIRST, class A, class B> struct Either { typedef A type; };
template <class A, class B> struct Either<false, A, B> { typedef B type; };

typedef Either<SINGLE, float, double>::type Real;

template <int COUNT> constexpr int POWER_OF_TWO_WITHIN = COUNT >= 16 ? 16 : COUNT >= 8 ? 8 : COUNT >= 4 ? 4 : 2;
template <int COUNT> constexpr int WIDTH_WITHIN = POWER_OF_TWO_WITHIN<(COUNT < FULL_WIDTH<Real> ? COUNT : FULL_WIDTH<Real>)>;

// A number for each node along r, for a point in each lane of T.
template <class T> struct Row {
  T at[N];
  INLINE T operator[](int i) const { return at[i]; }
  INLINE void add(T weight, const Row& other) { FOR(i, N) at[i] = multiply_add(weight, other.at[i], at[i]); }
  template <class Source> INLINE void read(const Source& source, int first) { FOR(i, N) at[i] = source[first + i] - T{}; }
};

// The same for a point alone, in packs. A last, short pack steps back to stay inside the row.
template <> struct Row<Real> {
  static constexpr int WIDTH = ON_GPU ? N : WIDTH_WITHIN<N>;
  static constexpr int PACKS = (N + WIDTH - 1) / WIDTH;
  Pack<WIDTH, Real> at[PACKS];
  INLINE static int start(int pack) { return least(pack * WIDTH, N - WIDTH); }
  INLINE Real operator[](int i) const { return at[i / WIDTH][i - start(i / WIDTH)]; }
  INLINE void add(Real weight, const Row& other) {
    FOR(p, PACKS) at[p] = multiply_add(splat<WIDTH, Real>(weight), other.at[p], at[p]);
  }
  template <class Source> INLINE void read(const Source& source, int first) {
    FOR(p, PACKS) at[p] = source.template pack<WIDTH>(first + start(p));
  }
};

// Nodal values that can be used as they lie.
struct Plain {
  const Real* values;
  INLINE Real operator[](int i) const { return values[i]; }
  template <int W> INLINE Pack<W, Real> pack(int first) const { return load_row<W, Real>(values, first); }
};

// How far the loops are unrolled: any further, and they would outgrow the registers. AVX-512 has twice as many.
constexpr int ROWS_UNROLLED = (ON_GPU ? N <= 8 && !SUMMED && !SLOPES : N <= 4) ? N : 1;
constexpr int PLANES_UNROLLED = ON_GPU ? (SUMMED ? 1 : N) : N <= 4 || SIMD_WIDTH == 8 ? N : 2;

// A CPU needs about eight sums under way to be busy. A crew's row has them; a point alone takes several rows.
constexpr int MOST_SUMS = 14;  // that the registers hold
template <int COUNT> constexpr int ROWS_AT_ONCE =
    ROWS % COUNT == 0 && COUNT * Row<Real>::PACKS * (1 + SLOPES) <= MOST_SUMS ? COUNT : ROWS_AT_ONCE<COUNT - 1>;
template <> constexpr int ROWS_AT_ONCE<1> = 1;

template <class T> struct Sample {
  T value;
  T slope[3];
};

// `basis` gives value(axis, node) and slope(axis, node) as T. `meanwhile(rows)` is told as they are done.
template <class T, class Source, class Basis, class Chore>
INLINE Sample<T> contract(const Source& source, const Basis& basis, const Chore& meanwhile) {
  Row<T> line = {}, line_s = {}, line_t = {};
  constexpr int STRIP = ON_GPU || sizeof(T) > sizeof(Real) ? 1 : ROWS_AT_ONCE<ROWS>;
  UNROLL_BY(ROWS_UNROLLED) for (int first = 0; first < ROWS; first += STRIP) {
    Row<T> column[STRIP] = {}, column_t[STRIP] = {};
    UNROLL_BY(PLANES_UNROLLED) for (int k = 0; k < PLANES; ++k) {
      FOR(j, STRIP) {
        Row<T> nodal;
        nodal.read(source, (k * ROWS + first + j) * N);
        if constexpr (RDIM < 3) column[j] = nodal;
        else column[j].add(basis.value(2, k), nodal);
        if constexpr (RDIM == 3 && SLOPES) column_t[j].add(basis.slope(2, k), nodal);
      }
    }
    FOR(j, STRIP) {
      if constexpr (RDIM < 2) line = column[j];
      else line.add(basis.value(1, first + j), column[j]);
      if constexpr (RDIM >= 2 && SLOPES) line_s.add(basis.slope(1, first + j), column[j]);
      if constexpr (RDIM == 3 && SLOPES) line_t.add(basis.value(1, first + j), column_t[j]);
    }
    meanwhile(STRIP);
  }
  Sample<T> sum = {};
  FOR(i, N) {
    sum.value = multiply_add(basis.value(0, i), line[i], sum.value);
    if constexpr (SLOPES) {
      sum.slope[0] = multiply_add(basis.slope(0, i), line[i], sum.slope[0]);
      sum.slope[1] = multiply_add(basis.value(0, i), line_s[i], sum.slope[1]);
      sum.slope[2] = multiply_add(basis.value(0, i), line_t[i], sum.slope[2]);
    }
  }
  return sum;
}
