// Sorts out the particles whose elements are on other ranks: those in borrowed copies, and those to ask about.
#include "tracking/kernels/loans.h"

KERNEL(find_copies, Cloud cloud, Loans loans, int* copies) {
  int owner = cloud.rank, element = -1, copy = -1;  // of the last row, which the next usually shares
  FOR_EACH(i) {
    if (cloud.owner[i] != owner || cloud.element[i] != element) {
      owner = cloud.owner[i];
      element = cloud.element[i];
      copy = is_remote(cloud, i) ? copy_of(loans, owner, element) : -1;
    }
    copies[i] = copy;
  }
}

// `copies` is null on a rank that has borrowed nothing.
KERNEL(list_asking, Cloud cloud, const int* copies, int* rows, i64* count) {
  FOR_EACH(i) if (is_remote(cloud, i) && !(copies && copies[i] >= 0)) rows[atomic_add(count, 1)] = i;
}

KERNEL(write_questions, Cloud cloud, const int* rows, const i64* count, Question* questions, i64* owners) {
  FOR_EACH(n) {
    if (n >= *count) continue;
    const int i = rows[n];
    questions[n] = {cloud.ref[i], cloud.element[i], i};
    owners[n] = cloud.owner[i];
  }
}

KERNEL(read_questions, const Question* questions, Ref* ref, int* element) {
  FOR_EACH(n) {
    ref[n] = questions[n].ref;
    element[n] = questions[n].element;
  }
}
