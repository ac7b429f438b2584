// transport.cpp, for runs in which a wall acts before a particle's centre reaches it, or by a condition.
#define NEAR_WALLS 1
#include "tracking/kernels/transport.cpp"
#include "generated/conditions.h"

// Lists the particles that a wall may matter to. `far` gets the elements of the others, for the warm Find, and -1 for these.
KERNEL(screen, Domain domain, Cloud cloud, int* far, int* listed, i64* count) {
  FOR_EACH(i) {
    const int element = far[i] = cloud.element[i];
    if (element < 0 || cloud.owner[i] != cloud.rank || cloud.scout) continue;
    if (domain.first_neighbour[element] == domain.first_neighbour[element + 1]) continue;
    Grain grain = {};
    grain.reach = reach_of(cloud, i);
    grain.roughness = roughness_of(cloud, i);
    if (clear_of_walls(domain, element, cloud.x[i], cloud.target[i], range_of(grain))) continue;
    far[i] = -1;
    listed[atomic_add(count, 1)] = i;
  }
}
