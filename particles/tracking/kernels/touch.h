// Where a particle with a size first touches a wall, and what the wall is like there.
//
// A gap is the distance to a patch, less the particle's reach and the patch's skin. A path touches the patch if its gap
// falls below minus the skin, and does so where the gap passes zero. So rounding neither stops a particle that is
// sliding, nor brings one nearer than its reach.
#pragma once
#include "tracking/kernels/flight_state.h"
#include "tracking/kernels/patch.h"
#include "tracking/kernels/walk.h"

constexpr double GAP_NOISE = 0.01;  // of the skin
constexpr double BEHIND = -0.1;     // a cosine; short of 0, so that at the tip of a baffle both sides count
constexpr int MAX_GAUGES = 60;      // in one search; enough to halve a path down to rounding

// The gap at start + t * chord, and its derivative.
struct Gauge {
  double t;
  double gap;
  double slope;
};

// A path in a patch's axes.
struct Approach {
  const Patch& patch;
  Line line;
  double reach;
};

OUTLINE Gauge gauge(const Approach& path, double t) {
  const Foot foot = foot_of(path.patch, path.line.start + t * path.line.chord);
  return {t, foot.distance - path.reach - path.patch.skin, dot(foot.away, path.line.chord)};
}

// A gap that falls at `early` and rises at `end` dips between them. Gives a point of the dip below `floor`, or else `end`.
INLINE Gauge search_dip(const Approach& path, double floor, Gauge early, const Gauge& end) {
  Gauge late = end;
  NO_UNROLL for (int left = MAX_GAUGES; left--;) {
    if (!(early.slope < 0 && late.slope > 0)) break;
    // A dip lies above its tangents, and so above where they cross.
    const double width = late.t - early.t;
    const double crossing = (early.gap - late.gap + late.slope * width) / (late.slope - early.slope);
    const bool crosses = 0 < crossing && crossing < width;
    const double at_far_ends = most(early.gap + early.slope * width, late.gap - late.slope * width);
    if ((crosses ? early.gap + early.slope * crossing : at_far_ends) >= floor) break;
    const Gauge middle = gauge(path, early.t + (crosses ? crossing : width / 2));
    if (middle.gap < floor) return middle;
    (middle.slope < 0 ? early : late) = middle;
  }
  return end;
}

// Where the gap falls through zero, or through its first value if that is less. Newton's method, held to the bracket.
INLINE double search_touch(const Approach& path, Gauge clear, Gauge sunk) {
  if (clear.gap <= GAP_NOISE * path.patch.skin && clear.slope <= 0) return clear.t;
  const double level = least(0.0, clear.gap), width = sunk.t - clear.t;
  double t = clear.t + width * parabola_root(clear.gap - level, -clear.slope * width, level - sunk.gap);
  NO_UNROLL for (int left = MAX_GAUGES; left--;) {
    if (!(clear.t < t && t < sunk.t)) t = (clear.t + sunk.t) / 2;
    const Gauge here = gauge(path, t);
    if (fabs(here.gap - level) <= GAP_NOISE * path.patch.skin && here.slope <= 0) return t;
    (here.gap > level - GAP_NOISE * path.patch.skin ? clear : sunk) = here;
    t -= (here.gap - level) / here.slope;
  }
  return clear.t;
}

// The t of the first touch before `limit`, or infinity.
OUTLINE double first_touch(const Approach& path, double limit) {
  const Patch& patch = path.patch;
  const double speed = length(path.line.chord);
  Gauge early = gauge(path, 0);
  const double floor = least(-patch.skin, early.gap - GAP_NOISE * patch.skin);  // one that starts too near may go no nearer
  while (early.gap - floor < (limit - early.t) * speed) {
    const double next = early.t + most(early.gap - floor, patch.stride) / speed;
    Gauge late = gauge(path, next > early.t ? least(next, limit) : limit);
    if (late.gap >= floor) late = search_dip(path, floor, early, late);
    if (late.gap < floor) return search_touch(path, early, late);
    if (late.t == limit) break;
    early = late;
  }
  return infinity();
}

// The two sides of a baffle are equally near, and the one that faces the particle must act.
INLINE bool is_behind(const Patch& patch, const Point& x) {
  const Foot foot = foot_of(patch, x);
  return dot(foot.away, normal_of(patch, foot.point)) < BEHIND;
}

struct Touch {
  const Patch* patch;  // null for none
  double share;        // of the way to the target
};

// With the walls near the flight's element. What it says of the path beyond that element means nothing.
INLINE Touch first_touch(const Domain& domain, const Flight& f) {
  Touch first = {nullptr, 1};
  const double reach = f.grain.reach;
  if (!(reach > 0)) return first;
  for_patches_near(domain, f.element, reach, [&](const Patch& patch) {
    if (!patch.solid) return true;
    const Line line = {to_patch(patch, f.x), patch.frame * (f.target - f.x)};
    if (!may_come_within(patch, line.start, line.start + first.share * line.chord, reach + patch.skin)) return true;
    const double share = first_touch({patch, line, reach}, first.share);
    if (share < first.share && !is_behind(patch, line.start + share * line.chord)) first = {&patch, share};
    return first.share > 0;
  });
  return first;
}

// A wall that is met at a distance: a Contact, as rebound.h has it.
struct DistantContact {
  const Patch& patch;
  Foot foot;
  Point normal;
  double depth;
};

// Of the surface that the centre keeps to. An edge is taken as straight, and so falls away from any path.
OUTLINE double sag_over(const DistantContact& contact, const Point& along) {
  const Foot& foot = contact.foot;
  if (foot.on_edge) return 0;
  const FaceRef move = foot.point.tangents * (contact.patch.frame * along);
  const FaceRef foot_rate = dual(distance_hessian(foot.point, foot.distance * foot.away)) * move;
  const FaceRef flat_rate = dual(distance_hessian(foot.point, Point{})) * move;
  return most(0.0, 0.5 * dot(foot_rate, bend_towards(foot.point, foot.away) * flat_rate));
}

INLINE bool glide(const DistantContact&, const Point&, const Point&, Flight&) { return false; }

INLINE DistantContact contact_with(const Patch& patch, const Flight& f) {
  const Foot foot = foot_of(patch, to_patch(patch, f.x));
  const double depth = clamp(f.grain.reach + patch.skin - foot.distance, 0, 2 * patch.skin);
  return {patch, foot, -1 * (foot.away * patch.frame), depth};
}
