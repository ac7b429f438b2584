// Adds a particle to one statistic's sums, which are [copy][group][bin][count, then two numbers for each mean].
//
// generated/statistic.h has the statistic's formulas: `selects`, `bin_values`, `mean_values` and `surface`.
#pragma once
#include "tracking/kernels/particle.h"
#include "generated/statistic.h"

constexpr int CELL = 1 + 2 * MEANS;

struct Tally {
  double* sums;
  const Material* materials;
  const double* numbers;  // that the formulas hold
  double lower[3];
  double upper[3];
  double width[3];
  double per_width[3];
  i64 counts[3];
  i64 bins;    // of a group
  i64 size;    // the numbers in one copy
  i64 copies;  // on the CPU, no two items have the same one
};  // shared

// The interval that holds a value, or -1. The edges have the bits of NumPy's linspace, as in the results.
INLINE i64 interval_of(const Tally& tally, int axis, double value) {
  const double lower = tally.lower[axis], width = tally.width[axis];
  if (!(lower <= value && value <= tally.upper[axis])) return -1;
  const i64 last = tally.counts[axis] - 1, guess = least(i64((value - lower) * tally.per_width[axis]), last);
  if (value < guess * width + lower) return guess - 1;
  return guess < last && value >= (guess + 1) * width + lower ? guess + 1 : guess;
}

// Returns what the sum was before.
INLINE double increase(double* sum, double amount) {
  if (ON_GPU) return atomic_add(sum, amount);
  const double before = *sum;
  *sum = before + amount;
  return before;
}

// What rounding drops is kept in the next number (Knuth's two-sum), so that the order of adding does not show.
INLINE void accumulate(double* sum, double amount) {
  const double before = increase(sum, amount), after = before + amount, taken = after - before;
  increase(sum + 1, (before - (after - taken)) + (amount - taken));
}

INLINE double* copy_for(const Tally& tally, i64 item) { return tally.sums + item % tally.copies * tally.size; }

INLINE void add_particle(const Tally& tally, double* copy, int group, const Particle& p, const Variables& state) {
  double values[BINNED + MEANS + 1];  // one spare, since an array cannot be empty
  bin_values(tally.numbers, p, state, values);
  i64 bin = 0;
  FOR(axis, BINNED) {
    const i64 interval = interval_of(tally, axis, values[axis]);
    if (interval < 0) return;
    bin = bin * tally.counts[axis] + interval;
  }
  double* const cell = copy + (group * tally.bins + bin) * CELL;
  increase(cell, 1);
  mean_values(tally.numbers, p, state, values);
  FOR(k, MEANS) accumulate(cell + 1 + 2 * k, values[k]);
}
