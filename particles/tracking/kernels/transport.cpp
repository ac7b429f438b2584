// Moves particles to their targets. Each kernel finishes what it can, and lists the rest for a costlier one.
// The host does not wait to learn how long a list is, so a kernel may be given more items than its list has.
#include "tracking/kernels/flight.h"
#include "tracking/kernels/loans.h"
#include "tracking/kernels/stay.h"

constexpr int HOME = -1, PARKED = -2;  // in place of the rank that a flight goes to next
constexpr int ON_LOAN = -1;            // in place of a flight's rank, while it is in a copy

INLINE void enlist(const Cloud& cloud, Counter counter, int* list, i64 row) {
  list[atomic_add(cloud.counters + counter, 1)] = row;
}

// The elements that a rank can fly through.
struct Ground {
  const Geometry& geometry;
  const Domain& domain;
  const Loans& loans;
  const Geometry& copies;
  const Domain& copied;
};

// `fly`, through a rank's own elements and its copies. A copy's links name originals, so each leads back here.
INLINE bool carry(const Ground& ground, int rank, bool boundaries, Flight& f) {
  while (f.state < SEARCHING) {
    const int owner = f.rank, element = f.element;
    const bool own = owner == rank;
    if (!own) {
      const int copy = copy_of(ground.loans, owner, element);
      if (copy < 0) break;
      f.rank = ON_LOAN;
      f.element = copy;
    }
    if (!fly(own ? ground.geometry : ground.copies, own ? ground.domain : ground.copied, f.rank, boundaries, f)) return false;
    if (f.rank == ON_LOAN) {
      f.rank = owner;
      f.element = element;
    }
  }
  return true;
}

#if NEAR_WALLS
// Lists the particles that a wall may matter to, and gives the elements of the others for the warm Find.
// It looks at those in the rank's own elements, or with `copies` at those in borrowed ones.
KERNEL(screen_paths, Domain domain, Cloud cloud, const int* copies, int* element, int* contacts) {
  FOR_EACH(i) {
    element[i] = copies ? copies[i] : cloud.owner[i] == cloud.rank ? cloud.element[i] : -1;
    if (element[i] < 0 || is_clear(domain, element[i], takeoff(cloud, i, 0, 0))) continue;
    element[i] = -1;
    enlist(cloud, CONTACTS, contacts, i);
  }
}
#endif

// Walks the listed particles. Without `contacts` it handles boundaries; with it, it lists there those that
// meet one. A walk that cannot finish here leaves its particle untouched, and is started again later.
KERNEL(walk, Geometry geometry, Domain domain, Loans loans, Geometry copies, Domain copied, Cloud cloud, const int* rows,
       double time, double dt, int* contacts, int* flights) {
  const i64 listed = cloud.counters[contacts ? WALKERS : CONTACTS];
  FOR_EACH(n) {
    if (n >= listed) continue;
    Flight f = depart(cloud, rows[n], time, dt);
    if (!carry({geometry, domain, loans, copies, copied}, cloud.rank, !contacts, f)) enlist(cloud, CONTACTS, contacts, f.row);
    else if (f.state < LANDED) enlist(cloud, FLIGHTS, flights, f.row);
    else land(cloud, f, time);
  }
}

// Fills a place that has no flight with one that `relay` will pass over.
INLINE void leave_vacant(Flight& f) {
  f.state = LANDED;
  f.holder = HOME;
}

KERNEL(take_off, Cloud cloud, const int* rows, double time, double dt, Flight* flights) {
  FOR_EACH(n) {
    if (n < cloud.counters[FLIGHTS]) flights[n] = depart(cloud, rows[n], time, dt);
    else leave_vacant(flights[n]);
  }
}

// Carries flights on, and says where each must go next. Whatever stops one, it goes back to its holder.
KERNEL(relay, Geometry geometry, Domain domain, Loans loans, Geometry copies, Domain copied, Cloud cloud, Flight* flights,
       double time, i64* destination) {
  FOR_EACH(n) {
    Flight& f = flights[n];
    carry({geometry, domain, loans, copies, copied}, cloud.rank, true, f);
    if (f.state < SEARCHING) destination[n] = f.rank;
    else if (f.holder != cloud.rank) destination[n] = f.holder;
    else destination[n] = f.state == SEARCHING ? PARKED : HOME;
    if (f.holder != cloud.rank || f.state < LANDED) continue;
    land(cloud, f, time);
    if (must_ask(cloud, loans, f.row)) atomic_add(cloud.counters + ASKED, 1);
  }
}

// A Takeoff travels without its Grain where that is all zero. It is nothing but doubles.
constexpr int TAKEOFF_WORDS = (sizeof(Takeoff) - (NEAR_WALLS ? 0 : sizeof(Grain))) / sizeof(double);

union TakeoffWords {
  double words[sizeof(Takeoff) / sizeof(double)];
  Takeoff whole;
};

INLINE Takeoff takeoff_at(const double* takeoffs, i64 n) {
  TakeoffWords start = {};
  FOR(k, TAKEOFF_WORDS) start.words[k] = takeoffs[n * TAKEOFF_WORDS + k];
  return start.whole;
}

// For the particles whose owners were asked about them.
KERNEL(write_takeoffs, Cloud cloud, const int* rows, double time, double dt, double* takeoffs) {
  FOR_EACH(n) {
    TakeoffWords start;
    start.whole = takeoff(cloud, rows[n], time, dt);
    FOR(k, TAKEOFF_WORDS) takeoffs[n * TAKEOFF_WORDS + k] = start.words[k];
  }
}

// Lays out other ranks' particles for `stay`, and lists those that a wall may matter to.
KERNEL(receive_guests, Domain domain, Cloud cloud, const Question* questions, const double* takeoffs, Point* x, Point* target,
       Ref* ref, int* element, int* walkers) {
  FOR_EACH(n) {
    const Takeoff start = takeoff_at(takeoffs, n);
    x[n] = start.x;
    target[n] = start.target;
    ref[n] = questions[n].ref;
    element[n] = questions[n].element;
    if (cloud.scout || is_clear(domain, element[n], start)) continue;
    element[n] = -1;
    enlist(cloud, WALKERS, walkers, n);
  }
}

// Makes flights of the guests that did not stay, and says so with NaN in place of their new `ref`.
KERNEL(guests_take_off, Cloud cloud, const int* walkers, const Question* questions, const double* takeoffs, const int* holder,
       double dt, Ref* ref, Flight* flights) {
  FOR_EACH(n) {
    if (n >= cloud.counters[WALKERS]) {
      leave_vacant(flights[n]);
      continue;
    }
    const int guest = walkers[n];
    Flight& f = flights[n] = depart(takeoff_at(takeoffs, guest), dt);
    f.ref = questions[guest].ref;
    f.element = questions[guest].element;
    f.row = questions[guest].row;
    f.rank = cloud.rank;
    f.holder = holder[guest];
    f.scout = cloud.scout;
    ref[guest][0] = not_a_number();
  }
}

// Takes the owners' answers.
KERNEL(settle, Cloud cloud, const int* rows, const Ref* answers) {
  FOR_EACH(n) {
    const int i = rows[n];
    if (!finite(answers[n])) continue;
    cloud.x[i] = cloud.target[i];
    cloud.ref[i] = answers[n];
    atomic_add(cloud.counters + ASKED, 1);
  }
}

KERNEL(search_points, const Flight* flights, Point* points) {
  FOR_EACH(n) points[n] = flights[n].x;
}

KERNEL(after_search, Geometry geometry, Domain domain, Flight* flights, const int* rank, const int* element,
       const Ref* ref, const double* distance) {
  FOR_EACH(n) resume_after_search(geometry, domain, flights[n], rank[n], element[n], ref[n], distance[n]);
}
