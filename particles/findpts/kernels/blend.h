// A weighted sum of fields, such as the snapshots around a moment, each in the precision that it came in.
//
// The sum is always taken at the nodes, in one order, so it does not matter where or when that is done.
// Constant: STORED_SINGLE if the fields are in single precision.
#pragma once
#include "findpts/kernels/contract.h"

typedef Either<STORED_SINGLE, float, double>::type Stored;

constexpr int MAX_TERMS = 4;

struct Blend {
  const void* fields[4];
  double scales[4];
  int count;
  int components;
};  // shared

INLINE const Stored* term(const Blend& blend, int f) { return (const Stored*)blend.fields[f]; }
INLINE bool is_plain(const Blend& blend) { return SINGLE == STORED_SINGLE && blend.count == 1 && blend.scales[0] == 1; }

// The nodal values from `offset` on, summed as they are read.
struct Blended {
  const Blend& blend;
  i64 offset;

  template <int W> INLINE Pack<W, Real> pack(int first) const {
    Pack<W, Real> sum = {};
    FOR(f, MAX_TERMS) {
      if (f && f >= (ON_GPU ? SUMMED : blend.count)) break;
      const Pack<W, Real> values = load_row<W, Real>(term(blend, f) + offset, first);
      sum = multiply_add(splat<W, Real>(Real(blend.scales[f])), values, sum);
    }
    return sum;
  }
};
