// Evaluating nodal fields, [element][component][t][s][r], at reference coordinates.
//
// A GPU thread takes one point. A CPU takes the points of one element together: it blends and widens the
// element once, in cache, puts a point in each SIMD lane, and fetches the next element meanwhile.
#include "findpts/kernels/blend.h"

struct Job {
  Blend blend;
  const Ref* ref;
  double* values;  // [point][component]
  double* slopes;  // [point][component][axes], of which the first RDIM are set
  int axes;
};

template <class T> INLINE Real lane_of(const T& x, int l) {
  if constexpr (sizeof(T) == sizeof(Real)) return x;
  else return x[l];
}

// `count` points of one element, with the basis at each. Spare lanes repeat the last point.
template <class T> struct Crew {
  static constexpr int SIZE = sizeof(T) / sizeof(Real);
  const Job& job;
  const int* rows;
  int count;
  Basis<T> axis[RDIM];

  INLINE Crew(const Job& job, const int* rows, int count) : job(job), rows(rows), count(count) {
    T r[RDIM];
    FOR(l, SIZE) FOR(a, RDIM) {
      const Real x = Real(job.ref[rows[least(l, count - 1)]][a]);
      if constexpr (SIZE == 1) r[a] = x;
      else r[a][l] = x;
    }
    FOR(a, RDIM) axis[a].evaluate(r[a]);
  }

  template <class Source, class Chore> INLINE void evaluate(const Source& source, int component, Chore& meanwhile) const {
    const Sample<T> sample = contract(source, axis, meanwhile);
    NO_UNROLL for (int l = 0; l < count; ++l) {
      const i64 place = i64(rows[l]) * job.blend.components + component;
      job.values[place] = lane_of(sample.value, l);
      if constexpr (SLOPES) FOR(a, RDIM) job.slopes[place * job.axes + a] = lane_of(sample.slope[a], l);
    }
  }
};

INLINE void mark_not_found(const Job& job, i64 row) {
  NO_UNROLL for (i64 place = row * job.blend.components; place < (row + 1) * job.blend.components; ++place) {
    job.values[place] = not_a_number();
    if constexpr (SLOPES) NO_UNROLL for (int a = 0; a < job.axes; ++a) job.slopes[place * job.axes + a] = not_a_number();
  }
}

#if ON_GPU

struct Visitor {
  const Job& job;
  INLINE explicit Visitor(const Job& job) : job(job) {}
  INLINE void operator()() {}
  INLINE void finish() {}

  INLINE void add(int row, int element) {
    const Blend& blend = job.blend;
    const Crew<Real> crew(job, &row, 1);
    NO_UNROLL for (int c = 0; c < blend.components; ++c) {
      const i64 offset = (i64(element) * blend.components + c) * VALUES;
      if constexpr (IN_PLACE) crew.evaluate(Plain{(const Real*)blend.fields[0] + offset}, c, *this);
      else crew.evaluate(Blended{blend, offset}, c, *this);
    }
  }
};

// Takes the sum at every node, for a field with more points than it has elements to blend for each of them.
KERNEL(blend_nodes, Blend blend, void* out) {
  FOR_EACH(i) ((Real*)out)[i] = Blended{blend, i}.pack<1>(0)[0];
}

#else

typedef LanesOf<Real> Points;
constexpr int CREW = Crew<Points>::SIZE;
constexpr int FEWEST = CREW < 8 ? CREW / 2 + 1 : 4;  // a crew costs about as much as this many points alone
constexpr int GROUP = 3;                             // components that are blended at a time
constexpr int LINE = 64 / sizeof(Stored);            // values in a line of cache
constexpr int ROSTER = 2048;                         // points that are arranged at a time: many elements' worth

// Fetches an element a few lines at a time, so that memory works while we calculate.
struct Fetcher {
  const Blend& blend;
  i64 next, end, pace;

  INLINE Fetcher(const Blend& blend, int element, int calls) : blend(blend) {
    const int size = blend.components * VALUES;
    next = i64(element) * size;
    end = next + size + LINE - 1;
    pace = (size / (LINE * calls) + 1) * LINE;
  }

  INLINE void operator()() {
    NO_UNROLL for (const i64 stop = least(next + pace, end); next < stop; next += LINE)
      FOR(f, MAX_TERMS) if (!f || f < blend.count) prefetch_far(term(blend, f) + next);
  }
};

OUTLINE void blend_into(Real* out, const Blend blend, i64 offset, int count) {
  constexpr int WIDTH = WIDTH_WITHIN<VALUES>;
  NO_UNROLL for (int done = 0; done < count; done += WIDTH) {
    const int first = least(done, count - WIDTH);
    const Pack<WIDTH, Real> sum = Blended{blend, offset}.pack<WIDTH>(first);
    __builtin_memcpy(out + first, &sum, sizeof sum);
  }
}

template <class T>
INLINE void evaluate_crew(const Job& job, const int* rows, int count, const Real* values, int first, int last, Fetcher& fetcher) {
  const Crew<T> crew(job, rows, count);
  NO_UNROLL for (int c = first; c < last; ++c, values += VALUES) crew.evaluate(Plain{values}, c, fetcher);
}

OUTLINE void evaluate_element(const Job& job, int element, const int* rows, int count, int next_element) {
  const Blend& blend = job.blend;
  const int alone = count % CREW < FEWEST ? count % CREW : 0;
  const int together = count - alone;
  Fetcher fetcher(blend, next_element, ((together + CREW - 1) / CREW + alone) * blend.components * ROWS);
  alignas(64) Real blended[GROUP * VALUES];
  for (int first = 0; first < blend.components; first += GROUP) {
    const int last = least(first + GROUP, blend.components);
    const i64 offset = (i64(element) * blend.components + first) * VALUES;
    const Real* values = blended;
    if (is_plain(blend)) values = (const Real*)blend.fields[0] + offset;
    else blend_into(blended, blend, offset, (last - first) * VALUES);
    NO_UNROLL for (int n = 0; n < together; n += CREW)
      evaluate_crew<Points>(job, rows + n, least(CREW, together - n), values, first, last, fetcher);
    NO_UNROLL for (int n = together; n < count; ++n) evaluate_crew<Real>(job, rows + n, 1, values, first, last, fetcher);
  }
}

// Collects points, and evaluates them in runs of one element.
struct Visitor {
  const Job& job;
  int rows[ROSTER], elements[ROSTER];
  int count = 0;
  INLINE explicit Visitor(const Job& job) : job(job) {}

  INLINE void add(int row, int element) {
    prefetch_far(job.ref + row);
    prefetch_far(job.values + i64(row) * job.blend.components);
    rows[count] = row;
    elements[count] = element;
    if (++count == ROSTER) finish();
  }

  // A point that has left its element since the last sort would split a run, so such strays go last.
  INLINE void defer_strays() {
    int stray_rows[ROSTER], stray_elements[ROSTER], strays = 0, kept = 0, current = -1;
    NO_UNROLL for (int n = 0; n < count; ++n) {
      const int row = rows[n], element = elements[n];
      if (element == current || n + 1 == count || element == elements[n + 1]) {
        rows[kept] = row;
        elements[kept++] = current = element;
      } else {
        stray_rows[strays] = row;
        stray_elements[strays++] = element;
      }
    }
    __builtin_memcpy(rows + kept, stray_rows, strays * sizeof(int));
    __builtin_memcpy(elements + kept, stray_elements, strays * sizeof(int));
  }

  void finish() {
    defer_strays();
    for (int begin = 0, end = 0; begin < count; begin = end) {
      while (end < count && elements[end] == elements[begin]) ++end;
      evaluate_element(job, elements[begin], rows + begin, end - begin, elements[least(end, count - 1)]);
    }
    count = 0;
  }
};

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
    if (element[row] < 0) mark_not_found(job, row);
    else visitor.add(row, element[row]);
  }
  visitor.finish();
}
