// Moves particles to their targets. Each kernel finishes what it can, and lists the rest for a costlier one.
#include "tracking/kernels/flight.h"
#include "tracking/kernels/stay.h"

INLINE void enlist(const Cloud& cloud, Counter counter, int* list, i64 row) {
  list[atomic_add(cloud.counters + counter, 1)] = row;
}

// Takes the answers of other ranks' `stay`: new reference coordinates, or NaN for a particle that must fly.
KERNEL(stay_remote, Cloud cloud, const int* rows, const Ref* answers, int* flights) {
  FOR_EACH(n) {
    const int i = rows[n];
    if (finite(answers[n])) cloud.x[i] = cloud.target[i], cloud.ref[i] = answers[n];
    else enlist(cloud, FLIGHTS, flights, i);
  }
}

// Walks the listed particles. Without `contacts` it handles boundaries; with it, it lists there those that
// meet one. A walk that cannot finish here leaves its particle untouched, and is started again later.
KERNEL(walk, Geometry geometry, Domain domain, Cloud cloud, const int* rows, double time, double dt, int* contacts,
       int* flights) {
  FOR_EACH(n) {
    Flight f = depart(cloud, rows[n], dt);
    if (!fly(geometry, domain, cloud.rank, !contacts, f)) enlist(cloud, CONTACTS, contacts, f.row);
    else if (f.state < LANDED) enlist(cloud, FLIGHTS, flights, f.row);
    else land(cloud, f, time);
  }
}

KERNEL(take_off, Cloud cloud, const int* rows, double dt, Flight* flights, int* destination) {
  FOR_EACH(n) flights[n] = depart(cloud, rows[n], dt), destination[n] = flights[n].rank;
}

// Carries flights on, and says where each must go next: a rank, or -1 if it is home or in `searches`.
KERNEL(relay, Geometry geometry, Domain domain, Cloud cloud, Flight* flights, double time, int* destination,
       int* searches) {
  FOR_EACH(n) {
    Flight& f = flights[n];
    if (f.state < SEARCHING) fly(geometry, domain, cloud.rank, true, f);
    destination[n] = -1;
    if (f.state == SEARCHING) enlist(cloud, SEARCHES, searches, n);
    else if (f.state < SEARCHING) destination[n] = f.rank;
    else if (f.holder != cloud.rank) destination[n] = f.holder;
    else land(cloud, f, time);
  }
}

KERNEL(search_points, const Flight* flights, Point* points) {
  FOR_EACH(n) points[n] = flights[n].x;
}

KERNEL(after_search, Geometry geometry, Domain domain, Flight* flights, const int* rank, const int* element,
       const Ref* ref, const double* distance, int* destination) {
  FOR_EACH(n) {
    Flight& f = flights[n];
    const Element& e = geometry.elements[f.element];
    Point left = e.center + position(series(geometry, e), f.ref);
    if (distance[n] < f.gap / 2) {
      if (const int motion = f.face == STRANDED ? -1 : domain.links[i64(f.element) * FACES + f.face].motion; motion >= 0)
        jump(f, domain.motions[motion]), left = domain.motions[motion].rotation * left + domain.motions[motion].shift;
      // A target between the two sides is in neither, so it is carried across with the particle.
      const Point leap = f.x - left;
      if (const double short_by = dot(f.x - f.target, leap); short_by > 0) f.target += short_by / dot(leap, leap) * leap;
      f.state = FLYING, f.rank = rank[n], f.element = element[n], f.ref = ref[n];
    } else if (f.face == STRANDED) {
      f.state = HALTED, f.x = left;
    } else {
      f.state = BLOCKED;
    }
    destination[n] = f.rank;
  }
}
