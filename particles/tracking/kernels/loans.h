// Particles in other ranks' elements: in copies that this rank has borrowed, or else served by the owners.
#pragma once
#include "tracking/kernels/cloud.h"

struct Loans {
  const i64* keys;  // of the originals, ascending; a copy is numbered by its place here
  i64 count;
};  // shared

// Where the owner of an element is to sample the flow, and to move a particle from.
struct Question {
  Ref ref;
  int element;
  int row;  // in the cloud of the rank that asks
};  // shared

INLINE i64 key_of(int rank, int element) { return i64(rank) << 32 | element; }

// The number of this rank's copy of an element, or -1.
INLINE int copy_of(const Loans& loans, int rank, int element) {
  const i64 key = key_of(rank, element);
  int lower = 0, upper = loans.count;
  while (lower < upper) {
    const int middle = (lower + upper) / 2;
    if (loans.keys[middle] == key) return middle;
    if (loans.keys[middle] < key) lower = middle + 1;
    else upper = middle;
  }
  return -1;
}

INLINE bool is_remote(const Cloud& cloud, i64 i) { return cloud.owner[i] != cloud.rank && cloud.element[i] >= 0; }

// Whether the owner of a particle's element must interpolate and find for it.
INLINE bool must_ask(const Cloud& cloud, const Loans& loans, i64 i) {
  return is_remote(cloud, i) && copy_of(loans, cloud.owner[i], cloud.element[i]) < 0;
}
