// Moves particles to their targets. Each kernel finishes what it can, and lists the rest for a costlier one.
#include "tracking/kernels/flight.h"

INLINE void enlist(const Cloud& cloud, Counter counter, int* list, i64 row) {
  list[atomic_add(cloud.counters + counter, 1)] = row;
}

// The warm Find: nearly every particle stays in its element.
KERNEL(stay, Geometry geometry, Cloud cloud, int* walkers, int* flights) {
  FOR_EACH(i) {
    if (cloud.element[i] < 0) continue;
    if (cloud.owner[i] != cloud.rank) {
      enlist(cloud, FLIGHTS, flights, i);
      continue;
    }
    const Element& e = geometry.elements[cloud.element[i]];
    const Point target = cloud.target[i];
    Ref r = cloud.ref[i];
    if (stays_inside(geometry, e, cloud.x[i] - e.center, target - e.center, r)) cloud.x[i] = target, cloud.ref[i] = r;
    else enlist(cloud, WALKERS, walkers, i);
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
    if (f.state == FRESH) {  // the same arithmetic as for a particle at home, so the holder does not matter
      const Element& e = geometry.elements[f.element];
      if (stays_inside(geometry, e, f.x - e.center, f.target - e.center, f.ref)) f.state = LANDED, f.x = f.target;
    }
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
    if (distance[n] < f.gap / 2) {
      const int motion = f.face == STRANDED ? -1 : domain.links[i64(f.element) * FACES + f.face].motion;
      if (motion >= 0) jump(f, domain.motions[motion]);
      f.state = FLYING, f.rank = rank[n], f.element = element[n], f.ref = ref[n];
    } else if (f.face == STRANDED) {
      const Element& e = geometry.elements[f.element];
      f.state = HALTED, f.x = e.center + position(series(geometry, e), f.ref);
    } else {
      f.state = BLOCKED;
    }
    destination[n] = f.rank;
  }
}
