// The warm Find: confirms that a path stays in its element, and gives the reference coordinates of its end.
#pragma once
#include "findpts/kernels/gang.h"
#include "tracking/kernels/cloud.h"
#include "tracking/kernels/walk.h"

// An affine element is convex, so the end of a path decides. Sets r to the target's.
INLINE bool stays_in_affine(const Element& e, const Point& target, Ref& r) {
  r = frame_ref(e, target);
  return within(r, 1 + e.rounding);
}

// The usual step: whether the whole path from x at r to `target` is clearly inside. If so, r is the target's.
template <class T>
INLINE auto stays_inside(const Geometry& geometry, const Element& e, const PointOf<T>& x, const PointOf<T>& target, RefOf<T>& r) {
  const Series model = series(geometry, e, has_cheaper_model(e) ? MODEL_TERMS : TERMS);
  TangentsOf<T> tangents;
  const PointOf<T> chord = target - x, start = position(model, r, tangents);
  TangentsOf<T> inverse = dual(tangents);
  const RefOf<T> opening = inverse * chord;
  RefOf<T> next = r + opening;
  auto inside = within(next, 1);
  inside &= within(opening, stride(e));
  if (has_cheaper_model(e)) next += inverse * (chord - (position(model, next) - start));  // follow its bend
  T iterations = {};
  inside = invert(series(geometry, e), target, next, inverse, iterations, inside);
  // In reference coordinates the path bows, by less than half of how far its end slopes are from its mean.
  const RefOf<T> mean = next - r, closing = inverse * chord;
  FOR(a, RDIM) {
    const T bow = 0.5 * most(magnitude(opening[a] - mean[a]), magnitude(closing[a] - mean[a]));
    inside &= most(magnitude(r[a]), magnitude(next[a])) + bow <= 1;
  }
  r = next;
  return inside;
}

// Of the cloud, or of the particles that other ranks ask about.
struct Paths {
  Point* x;
  const Point* target;
  Ref* ref;
  const int* element;
  const int* owner;  // null if all are this rank's
  int rank;
};  // shared

// Sorted particles reach the elements in order. A small one is done in less time than memory takes to answer.
INLINE void prefetch_next(const Geometry& geometry, int element) {
  constexpr int LINES = 32, LINE = 8;  // a cubic hexahedron; the processor follows a longer series by itself
  if (element + 2 >= geometry.count) return;
  const double* const coefficients = geometry.coefficients + geometry.elements[element + 1].offset;
  FOR(line, LINES) prefetch(coefficients + line * LINE);
  FOR(line, int(sizeof(Element)) / 64) prefetch(reinterpret_cast<const double*>(geometry.elements + element + 2) + line * LINE);
}

template <class T>
OUTLINE void stay_together(const Geometry& geometry, const Paths& paths, const Crew<T>& crew, int* walkers, i64* count) {
  const Element& e = geometry.elements[crew.element];
  if (LANES_OF<T> > 1 && crew.count == LANES_OF<T>) prefetch_next(geometry, crew.element);
  const PointOf<T> center = in_all_lanes<T>(e.center);
  RefOf<T> r = crew.gather(paths.ref);
  const auto inside = stays_inside(geometry, e, crew.gather(paths.x) - center, crew.gather(paths.target) - center, r);
  FOR(l, LANES_OF<T>) {
    const int i = crew.rows[l];
    if (l < crew.count && lane(inside, l)) paths.x[i] = paths.target[i], paths.ref[i] = in_lane(r, l);
    else if (l < crew.count) walkers[atomic_add(count, 1)] = i;
  }
}

// The warm Find: nearly every particle stays in its element. The others are listed in `walkers`.
KERNEL(stay, Geometry geometry, Paths paths, int* walkers, i64* count) {
  const auto job = [&](const auto& crew) { stay_together(geometry, paths, crew, walkers, count); };
  Gang<decltype(job)> gang = {job};
  FOR_EACH(i) {
    const int element = paths.element[i];
    if (element < 0 || (paths.owner && paths.owner[i] != paths.rank)) continue;
    if (const Element& e = geometry.elements[element]; e.shape == AFFINE) {
      const Point target = paths.target[i];
      Ref r;
      if (stays_in_affine(e, target - e.center, r)) paths.x[i] = target, paths.ref[i] = r;
      else walkers[atomic_add(count, 1)] = i;
    } else {
      gang.add(i, element, paths.element[least(i + 1, ITEM_COUNT - 1)]);
    }
  }
  gang.finish();
}
