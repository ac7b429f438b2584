// Counts the particles in flight. The flow must have been sampled at them.
#include "statistics/kernels/tally.h"

// An item is `span` rows.
KERNEL(count_particles, Cloud cloud, Samples samples, Tally tally, i64 rows, i64 span, double time) {
  FOR_EACH(item) {
    double* const copy = copy_for(tally, item);
    for (i64 i = item * span; i < least(rows, (item + 1) * span); ++i) {
      if (cloud.element[i] < 0) continue;
      const Particle p = particle_seen(cloud, samples, tally.materials, i, time);
      const Variables& state = variables_of(cloud, i);
      if (selects(tally.numbers, p, state)) add_particle(tally, copy, cloud.group[i], p, state);
    }
  }
}
