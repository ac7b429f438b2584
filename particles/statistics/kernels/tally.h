// Adds particles to one statistic's sums, which are [copy][group][bin][kept, dropped][WIDTH].
// A row has the count, then each mean's sum, and is padded to fill a SIMD register.
//
// generated/statistic.h has the statistic's formulas: `selects`, `bin_values`, `mean_values` and `surface`.
#pragma once
#include "tracking/kernels/particle.h"

namespace statistic {
// It hides the library's, whose care for the last bit and for numbers beyond 1e150 costs a fifth of a whole step.
INLINE double hypot(double a, double b) { return root(multiply_add(a, a, b * b)); }
#include "generated/statistic.h"
}  // namespace statistic

using statistic::BINNED;
using statistic::WIDTH;

struct Tally {
  double* sums;
  const Material* materials;
  const double* numbers;  // that the formulas hold
  double lower[3];
  double upper[3];
  double width[3];
  double per_width[3];
  double counts[3];
  i64 size;    // the numbers in one copy
  i64 copies;  // on the CPU, no two items have the same one
};  // shared

INLINE double* copy_for(const Tally& tally, i64 item) { return tally.sums + item % tally.copies * tally.size; }

// Cells are numbered over groups and bins, in doubles so that `Lanes` of them can be found at once. A negative one
// is none. This takes a cell, starting from the group, into its part along the next axis.
// The edges have the bits of NumPy's linspace, as in the results.
template <class T> INLINE T refined(const Tally& tally, int axis, T cell, T value) {
  constexpr double ROUNDER = 0x1.8p52;  // adding it leaves a whole number
  const double lower = tally.lower[axis], width = tally.width[axis], last = tally.counts[axis] - 1;
  const T nearest_edge = (value - lower) * tally.per_width[axis] + ROUNDER - ROUNDER;
  const T interval = value < nearest_edge * width + lower ? nearest_edge - 1 : nearest_edge;
  const T none = T{} - 1, part = cell * tally.counts[axis] + (interval < last ? interval : T{} + last);
  return value >= lower ? (value <= tally.upper[axis] ? part : none) : none;
}

// What a particle adds to its cell.
struct Amounts {
  double of[WIDTH];

  INLINE void take(const Tally& tally, const Particle& p, const Variables& state) {
    FOR(k, WIDTH) of[k] = k == 0;
    statistic::mean_values(tally.numbers, p, state, of + 1);
  }
};

// What rounding drops from a sum (Knuth's two-sum). Keeping it hides the order of adding.
INLINE double dropped_from(double before, double amount) {
  const double after = before + amount, taken = after - before;
  return (before - (after - taken)) + (amount - taken);
}

INLINE void add_to(double* copy, i64 cell, const Amounts& amounts) {
  if (cell < 0) return;
  double* const sums = copy + cell * 2 * WIDTH;
  if (ON_GPU) {
    FOR(k, 1 + statistic::MEANS) {
      const double dropped = dropped_from(atomic_add(sums + k, amounts.of[k]), amounts.of[k]);
      if (dropped != 0) atomic_add(sums + WIDTH + k, dropped);
    }
    return;
  }
  double kept[WIDTH], dropped[WIDTH];  // all is read before any is written, so that a row is added at once
  FOR(k, WIDTH) kept[k] = sums[k] + amounts.of[k];
  FOR(k, WIDTH) dropped[k] = sums[WIDTH + k] + dropped_from(sums[k], amounts.of[k]);
  FOR(k, WIDTH) sums[k] = kept[k];
  FOR(k, WIDTH) sums[WIDTH + k] = dropped[k];
}
