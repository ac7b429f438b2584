// One component of one element, at one point or at a point in each SIMD lane.
//
// The sum runs over t, then s, then r, each as a chain of multiply-adds in the order of the nodes. With a
// point in each lane, every nodal value is broadcast. A point alone has the nodes along r in the lanes
// instead. The chains are the same, so a point's bits do not depend on its company or on the SIMD width.
//
// Constants: SINGLE for arithmetic in single precision; SLOPES for the derivatives along r, s and t too.
#pragma once
#include "findpts/kernels/lagrange.h"

template <bool FIRST, class A, class B> struct Either { typedef A type; };
template <class A, class B> struct Either<false, A, B> { typedef B type; };

typedef Either<SINGLE, float, double>::type Real;
template <class T> using Basis = Lagrange<T, Real, SLOPES>;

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
  template <int W> INLINE Pack<W, Real> pack(int first) const { return load_row<W, Real>(values + first); }
};

template <class T> struct Sample {
  T value;
  T slope[3];
};

template <class T> INLINE T along_r(const T* weight, const Row<T>& row) {
  T sum = {};
  FOR(i, N) sum = multiply_add(weight[i], row[i], sum);
  return sum;
}

// A GPU's weights stay in registers only if no loop indexes them; a CPU's loop is better kept small.
#if ON_GPU
#define EACH_ROW UNROLL
#else
#define EACH_ROW NO_UNROLL
#endif

// `axis` is the basis along each reference coordinate. `meanwhile()` is called once for each of ROWS.
template <class T, class Source, class Chore>
INLINE Sample<T> contract(const Source& source, const Basis<T>* axis, Chore& meanwhile) {
  const Basis<T>&s = axis[1 % RDIM], &t = axis[2 % RDIM];
  Row<T> line = {}, line_s = {}, line_t = {};
  EACH_ROW for (int j = 0; j < ROWS; ++j) {
    Row<T> column = {}, column_t = {}, nodal;
    FOR(k, PLANES) {
      nodal.read(source, (k * ROWS + j) * N);
      if constexpr (RDIM < 3) column = nodal;
      else column.add(t.value[k], nodal);
      if constexpr (RDIM == 3 && SLOPES) column_t.add(t.slope[k], nodal);
    }
    if constexpr (RDIM < 2) line = column;
    else line.add(s.value[j], column);
    if constexpr (RDIM >= 2 && SLOPES) line_s.add(s.slope[j], column);
    if constexpr (RDIM == 3 && SLOPES) line_t.add(s.value[j], column_t);
    meanwhile();
  }
  Sample<T> sample = {along_r(axis[0].value, line), {}};
  if constexpr (SLOPES) {
    sample.slope[0] = along_r(axis[0].slope, line);
    sample.slope[1] = along_r(axis[0].value, line_s);
    sample.slope[2] = along_r(axis[0].value, line_t);
  }
  return sample;
}
