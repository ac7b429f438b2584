// How a CPU goes through points: it takes those of one element together, blends and widens that element
// once, in cache, and fetches the next element meanwhile.
#pragma once
#include "findpts/kernels/crew.h"

constexpr int ROSTER = 2048;               // points at a time; an element that is cut in two is blended twice
constexpr int GROUP = 3;                   // components that are blended at a time
constexpr int LINE = 64 / sizeof(Stored);  // values in a line of cache
constexpr bool SMALL = VALUES <= 128;      // an element is done in less time than memory takes to answer
constexpr int ELEMENTS_AHEAD = SMALL ? 6 : 1;
constexpr int POINTS_AHEAD = 16;                     // scattered rows are fetched this much earlier
constexpr int FEWEST = CREW > 4 ? 4 : CREW / 2 + 1;  // points of one element that cost less together than alone

// Fetches an element in a given number of calls, so that memory works while we calculate.
struct Fetcher {
  i64 next = 0, end = 0;
  int pace = 0;

  INLINE void start(i64 offset, int size, int calls) {
    next = offset;
    end = offset + size;
    pace = (size / (LINE * calls) + 1) * LINE;
  }

  INLINE void proceed(const Blend& blend, int calls = 1) {
    if (next >= end) return;
    NO_UNROLL for (int f = 0; f < blend.count; ++f)
      NO_UNROLL for (int ahead = 0; ahead < calls * pace; ahead += LINE) prefetch_far(term(blend, f) + next + ahead);
    next += calls * pace;
  }
};

// Points in runs, each of one element.
struct Roster {
  int count = 0, runs = 0, latest = -1;
  int rows[ROSTER + POINTS_AHEAD + CREW];
  int run_of[ROSTER + CREW];
  int element_of[ROSTER], end_of[ROSTER];  // by run
};

// One pass over a roster, for the components from `first` to `last`.
struct Pass {
  const Job job;
  const Roster& roster;
  const int first, last;
  Real* const blended;
  int run = -1;
  const Real* values = nullptr;  // of that run's element
  Fetcher fetcher = {};

  INLINE i64 offset_of(int some_run) const {
    return (i64(roster.element_of[some_run]) * job.blend.components + first) * VALUES;
  }

  INLINE void blend_element(int size) {
    constexpr int WIDTH = WIDTH_WITHIN<SMALL ? VALUES : VALUES / ROWS>;
    const Blended source = {job.blend, offset_of(run)};
    NO_UNROLL for (int done = 0; done < size; done += WIDTH) {
      if constexpr (!SMALL) {
        if (done % (VALUES / ROWS / WIDTH * WIDTH) == 0) fetcher.proceed(job.blend);
      }
      const int start = least(done, size - WIDTH);
      const Pack<WIDTH, Real> sum = source.pack<WIDTH>(start);
      __builtin_memcpy(blended + start, &sum, sizeof sum);
    }
  }

  // Makes `values` those of point n's element.
  INLINE void enter(int n) {
    if (roster.run_of[n] == run) return;
    run = roster.run_of[n];
    const int points = roster.end_of[run] - n;
    const int size = (last - first) * VALUES;
    const bool plain = is_plain(job.blend);
    const int turns = points < FEWEST ? points : (points + CREW - FEWEST) / CREW;
    const int calls = SMALL ? turns : (turns + !plain) * (last - first) * ROWS;
    const i64 coming = offset_of(least(run + ELEMENTS_AHEAD, roster.runs - 1));
    const bool idle = !SMALL && plain && points < FEWEST;  // with so little to do meanwhile, fetching only hinders
    fetcher.start(coming, idle ? 0 : size, calls);
    values = plain ? (const Real*)job.blend.fields[0] + offset_of(run) : blended;
    if (!plain) blend_element(size);
  }

  template <class T, class Basis> INLINE void evaluate(const Basis& basis, int n, int count) {
    const auto meanwhile = [&](int rows) { if (!SMALL) fetcher.proceed(job.blend, rows); };
    if (SMALL) fetcher.proceed(job.blend);
    NO_UNROLL for (int c = first; c < last; ++c) {
      const Sample<T> sample = contract<T>(Plain{values + (c - first) * VALUES}, basis, meanwhile);
      NO_UNROLL for (int l = 0; l < count; ++l) job.store(roster.rows[n + l], c, sample, l);
    }
  }

  INLINE void prefetch_point(int n) const {  // either of its rows may straddle two lines
    const i64 row = roster.rows[n + POINTS_AHEAD];
    prefetch(job.ref + row);
    prefetch(job.values + row * job.blend.components);
    prefetch(&job.ref[row][RDIM - 1]);
    prefetch(job.values + (row + 1) * job.blend.components - 1);
  }

  // A crew's basis is found in the lanes in any case. So are its sums, if it is of one element.
  INLINE void go() {
    for (int n = 0; n < roster.count;) {
      const Crew crew(job.ref, roster.rows + n);
      const int stop = least(n + CREW, roster.count);
      for (int l = 0; n < stop; ++l) {
        const int together = least(roster.end_of[roster.run_of[n]] - n, CREW);
        if (together >= FEWEST && l > 0) break;  // they start the next crew
        enter(n);
        if (together >= FEWEST) {
          FOR(k, CREW) prefetch_point(n + k);
          evaluate<Points>(crew, n, together);
          n += together;
          break;
        }
        prefetch_point(n);
        evaluate<Real>(Member{crew, l}, n++, 1);
      }
    }
  }
};

OUTLINE void evaluate_roster(const Job& job, Roster& roster) {
  if (!roster.count) return;
  NO_UNROLL for (int k = 0; k < POINTS_AHEAD + CREW; ++k) roster.rows[roster.count + k] = roster.rows[roster.count - 1];
  alignas(64) Real blended[GROUP * VALUES];
  for (int first = 0; first < job.blend.components; first += GROUP)
    Pass{job, roster, first, least(first + GROUP, job.blend.components), blended}.go();
  roster.count = roster.runs = 0;
  roster.latest = -1;
}

struct Visitor {
  const Job& job;
  Roster roster;
  INLINE explicit Visitor(const Job& job) : job(job) {}
  INLINE void finish() { evaluate_roster(job, roster); }

  INLINE void add(int row, int element) {
    const int n = roster.count++;
    roster.runs += element != roster.latest;
    const int run = roster.runs - 1;
    roster.rows[n] = row;
    roster.run_of[n] = run;
    roster.element_of[run] = roster.latest = element;
    roster.end_of[run] = n + 1;
    if (n + 1 == ROSTER) finish();
  }
};
