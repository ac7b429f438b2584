// The transpose of interpolation: each point's values go to the nodes of its element, weighted by the basis.
//
// Every node is summed by one item, over its element's points in their order, so no atomics are needed.
// Constant: SHARE rows of an element's nodes make an item. That is all of them on a CPU, and one on a GPU.
#include "findpts/kernels/lagrange.h"

constexpr int SHARES = PLANES * ROWS / SHARE;

// The points of element e are order[start[e]] to order[start[e + 1] - 1]. They are added to `field`.
KERNEL(spread, const int* order, const i64* start, const Ref* ref, const double* values, int components, double* field) {
  FOR_EACH(item) {
    const i64 element = item / SHARES;
    const int first_row = int(item % SHARES) * SHARE;
    for (i64 n = start[element]; n < start[element + 1]; ++n) {
      const i64 point = order[n];
      Lagrange<double> axis[RDIM];
      FOR(a, RDIM) axis[a].evaluate(ref[point][a]);
      double across[SHARE];
      NO_UNROLL for (int k = 0; k < SHARE; ++k) {
        const int row = first_row + k;
        across[k] = RDIM > 1 ? pick(axis[1 % RDIM].value, row % N) : 1;
        if (RDIM > 2) across[k] *= pick(axis[2 % RDIM].value, row / N);
      }
      NO_UNROLL for (int c = 0; c < components; ++c) {
        const double value = values[point * components + c];
        double* sums = field + (element * components + c) * VALUES + first_row * N;
        NO_UNROLL for (int k = 0; k < SHARE; ++k, sums += N) {
          const double weight = value * across[k];
          FOR(i, N) sums[i] = multiply_add(weight, axis[0].value[i], sums[i]);
        }
      }
    }
  }
}
