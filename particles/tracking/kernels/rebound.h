// What a reflecting wall does to the rest of a step: a bounce, the mirror image of a random move, or a slide.
//
// A Contact is a wall as it is met at the flight's x. It has
//   contact.normal            of unit length, out of the fluid;
//   contact.depth             how far the particle has sunk into it;
//   sag_over(contact, along)  how far it curves into a path that sets out along it, or 0;
//   glide(contact, ...)       which may land a sliding flight on the wall itself.
#pragma once
#include "tracking/kernels/flight_state.h"

constexpr int MAX_BOUNCES = 100;      // on the spot; inelastic bounces in a corner can go on for ever, so it then slides
constexpr double MAX_HOPS = 64;       // a rebound that would hop along a concave wall more often than this slides
constexpr double SAME_WALL = 0.9999;  // the cosine between normals; rounding in a file tilts faces by far less
constexpr double PARALLEL = 1e-9;     // a move at a smaller angle than this to a wall runs along it

// An impact is this many times as fast as one step's forces and the wall's curve bring a sliding particle to the wall,
constexpr double IMPACT = 3;
constexpr double IMPACT_ANGLE = 1e-4;  // and steeper than the kinks between faces that were stored in single precision

constexpr double LIFT = 1.02;  // times the sag, which is right only to second order
// A slide that keeps failing is lifted by a further share of its length, which grows from rounding to 1 in 11 tries.
constexpr int PATIENT_SLIDES = 3;
constexpr double FIRST_NUDGE = 1e-10;
constexpr int NUDGE_DOUBLINGS = 3;  // a try

// In standard deviations of the random move: a particle that coasts further than this is thrown at a wall, not diffusing.
constexpr double THROWN = 3;

// How far its present velocity alone would take the particle into a wall, in the rest of the step.
INLINE double throw_into(const Flight& f, const Point& v, const Point& normal) {
  const double left = 1 - f.elapsed;
  return has_inertia(f) ? f.dt * left * coasting(f.z * left) * dot(v, normal) : 0;
}

INLINE bool diffuses_into(const Flight& f, const Point& normal) {
  return NEAR_WALLS && f.grain.roughness > 0 && throw_into(f, f.v_start, normal) < THROWN * root(f.grain.roughness);
}

// The method of images, which keeps a mixed cloud mixed. A drift into the wall holds particles in a layer of
// thickness roughness / (2 drift). Where that is thinner than a step, the image is drawn in to match.
INLINE void mirror(Flight& f, const Point& normal, Point& rest) {
  const double drift = most(0.0, dot(f.grain.drift, normal));
  const double kept = f.grain.roughness / (f.grain.roughness + 2 * drift * drift);
  rest -= (1 + kept) * most(0.0, dot(rest, normal)) * normal;
  if (!has_inertia(f)) return;
  f.v_start -= (1 + kept) * dot(f.v_start, normal) * normal;
  f.v -= (1 + kept) * dot(f.v, normal) * normal;
}

// A sliding particle meets the wall anew in every step. That is no impact, or the loss along the wall would grow as dt shrinks.
template <class Contact> INLINE bool is_impact(const Flight& f, const Contact& contact, double approach) {
  const double pressed = most(0.0, dot(f.v - f.v_start, contact.normal));
  const double curved = 2 * sag_over(contact, f.dt * (f.v_start - approach * contact.normal)) / f.dt;
  return approach > IMPACT * (pressed + curved) + IMPACT_ANGLE * length(f.v_start);
}

// An impulse, whose effect on the rest of the step is exact for linear drag.
template <class Contact> INLINE void bounce(Flight& f, const Treatment& wall, const Contact& contact, Point& rest) {
  const double approach = dot(f.v_start, contact.normal);
  if (!has_inertia(f) || approach <= 0) return;
  const double tangential = wall.tangential < 1 && is_impact(f, contact, approach) ? wall.tangential : 1;
  const Point impulse = (tangential - 1) * f.v_start - (wall.normal + tangential) * approach * contact.normal;
  const double left = 1 - f.elapsed, coasted = coasting(f.z * left);
  f.v_start += impulse;
  f.v += (1 - f.z * left * coasted) * impulse;
  f.grip *= tangential;
  rest += f.dt * left * coasted * impulse;
}

INLINE bool is_other_wall(const Point& other, const Point& normal) { return dot(other, other) > 0 && dot(other, normal) < SAME_WALL; }

INLINE bool presses(const Point& move, const Point& other, const Point& normal) {
  return is_other_wall(other, normal) && dot(move, other) > PARALLEL * length(move);
}

// What is left of a move along one wall that also presses on others: its part along the crease of two,
// and nothing between three. Sliding from wall to wall would get there too, but slowly in a sharp corner.
OUTLINE Point in_corner(const Point& move, const Point& normal, const Point (&walls)[2]) {
  NO_UNROLL for (int k = 0; k < 2; ++k) {
    if (!presses(move, walls[k], normal)) continue;
#if DIM == 3
    const Point crease = cross(normal, walls[k]), along = dot(move, crease) / dot(crease, crease) * crease;
    if (finite(along) && !presses(along, walls[1 - k], normal)) return along;
#endif
    return Point{};
  }
  return move;
}

// Turns the rest of the move along the wall, without friction.
template <class Contact> INLINE void slide(Flight& f, const Contact& contact, Point& rest) {
  const Point& normal = contact.normal;
  Point along = rest - dot(rest, normal) * normal, inward = -1 * normal;
  f.v -= most(0.0, dot(f.v, normal)) * normal;
  f.v_start -= most(0.0, dot(f.v_start, normal)) * normal;
  ++f.slides;
  if (is_other_wall(f.walls[0], normal) || is_other_wall(f.walls[1], normal)) {
    FOR(k, 2) if (is_other_wall(f.walls[k], normal)) inward -= f.walls[k];
    along = in_corner(along, normal, f.walls);
    f.v = in_corner(f.v, normal, f.walls);
  } else if (f.slides == 1 && glide(contact, along, rest, f)) {
    rest = Point{};
    return;
  }
  // Lift the path just enough to clear a concave wall, and further each time that it fails to.
  const double distance = length(along);
  const int failures = least(f.slides - PATIENT_SLIDES, 20);
  const double nudge = failures > 0 ? FIRST_NUDGE * (i64(1) << NUDGE_DOUBLINGS * failures) : 0;
  const double lift = least(LIFT * sag_over(contact, along) + nudge * distance, distance);
  rest = (lift > 0 ? distance * unit(along + lift * inward) : along) + contact.depth * inward;
}

// Gives the flight a new target. If the path would still enter the wall, as for a tracer or a particle at rest on it, it slides.
template <class Contact> INLINE void rebound(Flight& f, const Treatment& wall, const Contact& contact) {
  const Point normal = contact.normal, v_before = f.v;
  Point rest = f.target - f.x;
  f.v_start = velocity_now(f);
  f.leg = f.elapsed;
  if (diffuses_into(f, normal)) mirror(f, normal, rest);
  else bounce(f, wall, contact, rest);

  const double rise = -dot(rest, normal);
  const bool leaves = rise > 0 && rise > sag_over(contact, rest + rise * normal) / MAX_HOPS;
  if (!leaves || ++f.bounces > MAX_BOUNCES) slide(f, contact, rest);

  f.target = f.x + rest;
  if (dot(normal, f.walls[0]) < SAME_WALL) f.walls[1] = f.walls[0];
  f.walls[0] = normal;
  f.normal = normal;
  if (has_inertia(f)) f.kick += f.v - v_before;
}
