// Repeats the launches of one step, for a few rows at a time. Runs on the host, on one thread.
//
// Constants: the counters FLIGHTS and OBJECTIONS; and LISTS, the number of those that each step starts from zero.
#include <time.h>

constexpr int TIMED_EVERY = 8;  // steps; reading the clock costs as much as a small kernel

// As in tape.py, but `block` is an index into the words of all blocks.
struct Call {
  i64 entry;
  i64 block;
  i64 time;
  i64 counter;
};  // shared

INLINE double clock_seconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

INLINE void repeat(const Call& call, i64* words, i64 begin, i64 end, double time) {
  Launch range = {end, end, begin};
  i64* const block = words + call.block;
  block[2] = i64(&range);
  if (call.time >= 0) __builtin_memcpy(block + call.time, &time, sizeof time);
  if (begin < end) reinterpret_cast<void (*)(const void*)>(call.entry)(block);
}

// Item n is the rows from n * width on. It gives up, leaving the counter set, when a particle needs Python.
KERNEL(sprint, i64 rows, i64 width, const Call* calls, int call_count, i64* words, const double* times, int steps,
       const int* element, i64* counters, double* seconds, i64* particle_steps) {
  FOR_EACH(n) {
    const i64 begin = n * width, end = begin + width < rows ? begin + width : rows;
    for (int step = 0; step < steps; ++step) {
      for (int list = 0; list < LISTS; ++list) counters[list] = 0;
      for (i64 row = begin; row < end; ++row) *particle_steps += element[row] >= 0;
      const bool timed = step % TIMED_EVERY == TIMED_EVERY - 1;
      double mark = timed ? clock_seconds() : 0;
      for (int k = 0; k < call_count; ++k) {
        if (calls[k].counter < 0) repeat(calls[k], words, begin, end, times[step]);
        else repeat(calls[k], words, 0, counters[calls[k].counter], times[step]);
        if (!timed) continue;
        const double now = clock_seconds();
        seconds[k] += now - mark;
        mark = now;
      }
      if (counters[FLIGHTS] || counters[OBJECTIONS]) return;
    }
  }
}
