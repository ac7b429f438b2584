// Evaluating nodal fields, [element][component][t][s][r], at reference coordinates.
#include "findpts/kernels/crew.h"

#if ON_GPU

// A thread has one point, and blends what it reads.
struct Visitor {
  const Job& job;
  INLINE explicit Visitor(const Job& job) : job(job) {}
  INLINE void finish() {}

  INLINE void add(int row, int element) {
    const Blend& blend = job.blend;
    const Crew crew(job.ref, &row);
    NO_UNROLL for (int c = 0; c < blend.components; ++c) {
      const i64 offset = (i64(element) * blend.components + c) * VALUES;
      if constexpr (SUMMED > 0) job.store(row, c, contract<Real>(Blended{blend, offset}, crew, [](int) {}));
      else job.store(row, c, contract<Real>(Plain{(const Real*)blend.fields[0] + offset}, crew, [](int) {}));
    }
  }
};

#else
#include "findpts/kernels/roster.h"
#endif

// Visits the points in `order`, if given. A point with a negative element gets NaN; with `owner`, one that
// is owned by another rank is left alone.
KERNEL(interpolate, Blend blend, const int* order, const int* owner, int rank, const int* element, const Ref* ref,
       double* values, double* slopes, int axes) {
  const Job job = {blend, ref, values, slopes, axes};
  Visitor visitor(job);
  FOR_EACH(n) {
    const int row = order ? order[n] : int(n);
    if (owner && owner[row] != rank) continue;
    if (element[row] < 0) job.store_not_found(row);
    else visitor.add(row, element[row]);
  }
  visitor.finish();
}

#if ON_GPU
KERNEL(blend_nodes, Blend blend, void* out) {
  FOR_EACH(i) ((Real*)out)[i] = Blended{blend, i}.pack<1>(0)[0];
}
#endif
