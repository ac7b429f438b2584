// Counts the particles in flight. The flow must have been sampled at them.
//
// A batch of rows goes through short loops with few branches, which a CPU runs several rows at a time.
#include "statistics/kernels/tally.h"

constexpr int PACKS = ON_GPU ? 1 : 16, BATCH = PACKS * SIMD_WIDTH;

// Gives tracers the fluid's velocity, and newborn particles their first values.
INLINE void catch_up_rows(const Cloud& cloud, const Samples& samples, const Tally& tally, i64 first, int count, double time) {
  int behind = 0;
  for (i64 i = first; i < first + count; ++i) behind |= (cloud.tau[i] == 0) | cloud.age[i].newborn;
  for (i64 i = first; behind && i < first + count; ++i) {
    if (cloud.element[i] < 0) continue;
    Particle p = particle_at(cloud, samples, i, time);
    Forces unused;
    catch_up(cloud, tally.materials[cloud.group[i]], i, p, unused);
  }
}

INLINE void count_rows(const Cloud& cloud, const Samples& samples, const Tally& tally, double* copy, i64 first, int count,
                       double time) {
  // The cells, and then the values that are binned. Rows beyond `count` are in no cell.
  union {
    double rows[BATCH];
    Lanes packs[PACKS];
  } columns[1 + BINNED];
  Amounts amounts[BATCH];
  for (int n = count; n < BATCH; ++n) FOR(column, 1 + BINNED) columns[column].rows[n] = -1;
  for (int n = 0; n < count; ++n) {
    const i64 i = first + n;
    const int flying = cloud.element[i] >= 0, group = cloud.group[i];
    Particle p = particle_at(cloud, samples, i, time);
    Variables& state = variables_of(cloud, i);
    if (flying) look_hook(tally.materials[group], p, state);
    columns[0].rows[n] = flying & statistic::selects(tally.numbers, p, state) ? group : -1;
    double values[BINNED + 1];  // one spare, since an array cannot be empty
    statistic::bin_values(tally.numbers, p, state, values);
    FOR(axis, BINNED) columns[1 + axis].rows[n] = values[axis];
    amounts[n].take(tally, p, state);
  }
  for (int pack = 0; pack < PACKS; ++pack) {
    Lanes& cells = columns[0].packs[pack];
    FOR(axis, BINNED) cells = refined(tally, axis, cells, columns[1 + axis].packs[pack]);
  }
  for (int n = 0; n < count; ++n) add_to(copy, i64(columns[0].rows[n]), amounts[n]);
}

// An item is `span` rows.
KERNEL(count_particles, Cloud cloud, Samples samples, Tally tally, i64 rows, i64 span, double time) {
  FOR_EACH(item) {
    const i64 end = least(rows, (item + 1) * span);
    for (i64 first = item * span; first < end; first += BATCH) {
      const int count = least(end - first, i64(BATCH));
      catch_up_rows(cloud, samples, tally, first, count, time);
      count_rows(cloud, samples, tally, copy_for(tally, item), first, count, time);
    }
  }
}
