// The nodal basis of a field, [element][component][t][s][r].
//
// Constants: RDIM reference coordinates; N nodes a direction, at NODES, with barycentric WEIGHTS.
#pragma once
#include "backend/kernels/algebra.h"

typedef Vector<RDIM> Ref;

constexpr int ROWS = RDIM > 1 ? N : 1;     // of N nodes along r, in a plane
constexpr int PLANES = RDIM > 2 ? N : 1;   // in an element
constexpr int VALUES = PLANES * ROWS * N;  // of one component in one element

TABLE double nodes[N] = NODES;
TABLE double barycentric[N] = WEIGHTS;

// `weights[node]`. A GPU would move an array that a loop indexes out of its registers, so there we search it.
template <class T> INLINE T pick(const T* weights, int node) {
  if (!ON_GPU) return weights[node];
  T found = weights[0];
  FOR(i, N) found = i == node ? weights[i] : found;
  return found;
}

// The Lagrange polynomials at x, and with SLOPE their derivatives. They are products from the left and from
// the right, so there is no division, and no special case at a node. T is a Number, or one in each lane.
template <class T, class Number = T, bool SLOPE = false> struct Lagrange {
  T value[N];
  T slope[SLOPE ? N : 1];

  INLINE void evaluate(T x) {
    Product left, right;
    FOR(i, N) {
      value[i] = left.value * Number(barycentric[i]);
      if constexpr (SLOPE) slope[i] = left.slope * Number(barycentric[i]);
      left.times(x - Number(nodes[i]));
    }
    UNROLL for (int i = N - 1; i >= 0; --i) {
      if constexpr (SLOPE) slope[i] = multiply_add(slope[i], right.value, value[i] * right.slope);
      value[i] = value[i] * right.value;
      right.times(x - Number(nodes[i]));
    }
  }

 private:
  struct Product {
    T value = Number(1) - T{};
    T slope = {};
    INLINE void times(T factor) {
      if constexpr (SLOPE) slope = multiply_add(slope, factor, value);
      value = value * factor;
    }
  };
};
