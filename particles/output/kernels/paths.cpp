// Notes the chosen particles at the start of a step, in a buffer that stays on the device.
#include "tracking/kernels/particle.h"

struct Sightings {
  i64* id;
  int* group;
  double* time;
  Point* x;
  Point* v;
  double* variables;
  i64* count;
};  // shared

// `chosen` is ascending, and not empty.
INLINE bool is_among(i64 id, const i64* chosen, int count) {
  if (id < chosen[0] || id > chosen[count - 1]) return false;
  int first = 0;
  for (int last = count - 1; first < last;) {
    const int middle = (first + last) / 2;
    if (chosen[middle] < id) first = middle + 1;
    else last = middle;
  }
  return chosen[first] == id;
}

KERNEL(sight, Cloud cloud, Samples samples, const Material* materials, const i64* chosen, int count, double time, Sightings seen) {
  FOR_EACH(i) {
    if (!is_among(cloud.id[i], chosen, count) || cloud.element[i] < 0) continue;
    const Particle p = particle_seen(cloud, samples, materials, i, time);
    const i64 row = atomic_add(seen.count, 1);
    seen.id[row] = cloud.id[i];
    seen.group[row] = cloud.group[i];
    seen.time[row] = time;
    seen.x[row] = cloud.x[i];
    seen.v[row] = in_plane(p.v);
    FOR(k, VARIABLE_WIDTH) seen.variables[row * VARIABLE_WIDTH + k] = cloud.variables[i * VARIABLE_WIDTH + k];
  }
}
