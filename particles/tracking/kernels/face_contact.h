// A particle's centre on a face of its own element: a Contact, as rebound.h has it.
#pragma once
#include "tracking/kernels/flight_state.h"
#include "tracking/kernels/walk.h"

constexpr double SAG_PROBE = 1e-3;  // in reference coordinates: errors from the face's bend and from rounding are both slight
constexpr double GLIDE_ERROR = 1e-3;  // of the element's crack, which is how far off the wall a glide may end
constexpr int MAX_GLIDE_STEPS = 5;    // one to three are usual

struct FaceContact {
  const Element& e;
  const Series& map;
  const Site& site;
  int face;
  Point normal;
  static constexpr double depth = 0;
};

// From how the normal turns along the path.
OUTLINE double sag_over(const FaceContact& contact, const Point& along) {
  const auto& [e, map, site, face, normal] = contact;
  const Ref rate = site.inverse * along;
  if (e.shape == AFFINE || largest(rate) == 0) return 0;
  const double share = SAG_PROBE / largest(rate);
  Site behind = {site.r - share * rate}, ahead = {site.r + share * rate};
  put_on(face, behind.r);
  put_on(face, ahead.r);
  evaluate(map, behind);
  evaluate(map, ahead);
  return most(0.0, 0.25 / share * dot(normal_at(ahead, face) - normal_at(behind, face), along));
}

// Lands on the face's nearest point to x + along, so that the next step starts on the wall, with no search for it.
// Fails if that is beyond the face, or if the wall curves away faster than `unhindered`, the whole move, enters it.
OUTLINE bool glide(const FaceContact& contact, const Point& along, const Point& unhindered, Flight& f) {
  const auto& [e, map, site, face, normal] = contact;
  const Ref opening = site.inverse * along;
  if (e.shape == AFFINE || !within(opening, stride(e))) return false;
  Site end = {site.r + opening};
  put_on(face, end.r);
  NO_UNROLL for (int left = MAX_GLIDE_STEPS; left--;) {
    if (!within(end.r, 1)) break;
    evaluate(map, end);
    const Point there = normal_at(end, face), miss = site.x + along - end.x, slip = miss - dot(miss, there) * there;
    if (dot(site.x + unhindered - end.x, there) < -e.crack) return false;
    const Ref step = end.inverse * slip;
    end.r += step;
    put_on(face, end.r);
    if (!(within(end.r, 1) && dot(step, step) < GLIDE_ERROR * e.crack / e.size)) continue;
    f.x = e.center + (end.x + slip);
    f.ref = end.r;
    f.elapsed = 1;
    f.state = LANDED;
    return true;
  }
  return false;
}
