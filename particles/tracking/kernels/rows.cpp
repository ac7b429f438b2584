// Keeping the cloud's rows in order.
#include "tracking/kernels/cloud.h"

// Lists the particles whose elements are on other ranks.
KERNEL(list_remote, Cloud cloud, int* rows, i64* count) {
  FOR_EACH(i) if (cloud.owner[i] != cloud.rank) rows[atomic_add(count, 1)] = i;
}

// Particles sort by element. Then come those on other ranks, by their slots among `borrowed` elements if they
// have one; then those that have ended; then the empty rows.
KERNEL(sort_keys, Cloud cloud, int elements, const int* slots, int borrowed, int* key) {
  FOR_EACH(i) {
    if (cloud.element[i] < 0) key[i] = cloud.fate[i] ? elements + 1 + borrowed : -1;
    else if (cloud.owner[i] == cloud.rank) key[i] = cloud.element[i];
    else key[i] = elements + 1 + (slots ? slots[i] : -1);
  }
}
