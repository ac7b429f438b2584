// Moves particles to their targets. Each kernel finishes what it can, and lists the rest for a costlier one.
#include "findpts/kernels/gang.h"
#include "tracking/kernels/flight.h"

INLINE void enlist(const Cloud& cloud, Counter counter, int* list, i64 row) {
  list[atomic_add(cloud.counters + counter, 1)] = row;
}

template <class T> OUTLINE void stay_together(const Geometry& geometry, const Cloud& cloud, const Crew<T>& crew, int* walkers) {
  const Element& e = geometry.elements[crew.element];
  const PointOf<T> center = in_all_lanes<T>(e.center);
  RefOf<T> r = crew.gather(cloud.ref);
  const auto inside = stays_inside(geometry, e, crew.gather(cloud.x) - center, crew.gather(cloud.target) - center, r);
  FOR(l, LANES_OF<T>) {
    const int i = crew.rows[l];
    if (l < crew.count && lane(inside, l)) cloud.x[i] = cloud.target[i], cloud.ref[i] = in_lane(r, l);
    else if (l < crew.count) enlist(cloud, WALKERS, walkers, i);
  }
}

// The warm Find: nearly every particle stays in its element.
KERNEL(stay, Geometry geometry, Cloud cloud, int* walkers, int* flights) {
  const auto job = [&](const auto& crew) { stay_together(geometry, cloud, crew, walkers); };
  Gang<decltype(job)> gang = {job};
  FOR_EACH(i) {
    const int element = cloud.element[i];
    if (element < 0) continue;
    if (cloud.owner[i] != cloud.rank) {
      enlist(cloud, FLIGHTS, flights, i);
    } else if (const Element& e = geometry.elements[element]; e.shape == AFFINE) {
      const Point target = cloud.target[i];
      Ref r;
      if (stays_in_affine(e, target - e.center, r)) cloud.x[i] = target, cloud.ref[i] = r;
      else enlist(cloud, WALKERS, walkers, i);
    } else {
      gang.add(i, element, cloud.element[least(i + 1, ITEM_COUNT - 1)]);
    }
  }
  gang.finish();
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
      Ref r = f.ref;
      if (e.shape == AFFINE ? stays_in_affine(e, f.target - e.center, r)
                            : stays_inside(geometry, e, f.x - e.center, f.target - e.center, r))
        f.state = LANDED, f.x = f.target, f.ref = r;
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
