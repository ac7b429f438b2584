// One particle's move in one step: along a straight path, through faces, periodic jumps and bounces.
#pragma once
#include "tracking/kernels/face_contact.h"
#include "tracking/kernels/rebound.h"
#if NEAR_WALLS
#include "tracking/kernels/absorption.h"
#include "tracking/kernels/touch.h"
#endif

// Bounds on the work of one step. A flight that exceeds one is HALTED where it is, inside the mesh.
constexpr int MAX_CONTACTS = 4000, MAX_CROSSINGS = 200000, MAX_STALLS = 48;
constexpr int STRANDING_COST = 100;  // in contacts, since each needs a search on every rank

// Lengths here are in reference coordinates.
constexpr double PROGRESS = 1e-6;  // a shorter move is a stall,
constexpr double CRACKS = 64;      // and so is one of fewer slacks than this, which rounding in the file could explain
constexpr int PATIENT_STALLS = 4;  // a path through a vertex crosses about this many faces without moving
constexpr double MAX_GIVE = 0.03;  // with this, pieces stay short of OVERSHOOT
constexpr double LOOK_AHEAD = 1e-3;  // of an element's size: clear of a singular point, and not far enough to skip a wall

// The element that a flight is in.
struct Room {
  const Element& e;
  Series map;
  i64 first_face;
  const Link* links;
};

INLINE Room room_of(const Geometry& geometry, const Domain& domain, int element) {
  const Element& e = geometry.elements[element];
  return {e, series(geometry, e), i64(element) * FACES, domain.links + i64(element) * FACES};
}

// A wall is exact, and a site that rounding has left behind one is put on it. An interior face gives way as far as
// the crack beside it, and four times further for each stall of a path that is being passed to and fro.
INLINE Limits limits_of(const Room& room, int stalls, Site& site) {
  const Element& e = room.e;
  const double cracks = i64(1) << 2 * least(most(stalls - PATIENT_STALLS, 0), 15);
  Limits limits = {};
  FOR(face, FACES) {
    const bool wall = room.links[face].element == BOUNDARY;
    if (wall && outward(face, site.r) > 1) {
      put_on(face, site.r);
      site.known = false;
    }
    if (wall && outward(face, site.r) >= 1 - e.rounding) limits.walls_here |= 1 << face;
    const double give = wall ? 0 : least(cracks * e.slack[axis_of(face)], MAX_GIVE);
    limits.limit[face] = most(outward(face, site.r), 1 + give) + e.rounding;
  }
  return limits;
}

INLINE bool has_run_out(const Flight& f) {
  return f.contacts > MAX_CONTACTS || f.crossings > MAX_CROSSINGS || f.stalls + f.slides > MAX_STALLS;
}

INLINE void take_place_of(const Room& room, Site& site, Flight& f) {
  if (!site.known) evaluate(room.map, site);
  f.x = room.e.center + site.x;
}

// Goes the given share of the way to the target, or as far as the first face.
INLINE void go_on(const Room& room, const Limits& limits, double share, Site& site, Flight& f) {
  const Point goal = share < 1 ? f.x + share * (f.target - f.x) : f.target;
  const Exit exit = share > 0 ? march(room.map, room.e, limits, goal - room.e.center, site) : Exit{ARRIVED, 1};
  if (largest(site.r - f.ref) > PROGRESS + CRACKS * largest(room.e.slack)) {
    f.stalls = f.bounces = f.slides = 0;
    f.walls[0] = f.walls[1] = Point{};
  }
  f.x = exit.face == ARRIVED ? goal : f.x + exit.fraction * (goal - f.x);
  f.ref = site.r;
  f.face = exit.face;
  f.elapsed += share * exit.fraction * (1 - f.elapsed);
}

INLINE void cross_face(const Domain& domain, const Link& link, Flight& f) {
  if (link.motion >= 0) jump(f, domain.motions[link.motion]);
  f.ref = across(f.ref, f.face, link);
  f.rank = link.rank;
  f.element = link.element;
  ++f.crossings;
  ++f.stalls;
}

// The map is singular here, so look a little further along the path.
INLINE void search_ahead(const Element& e, Flight& f) {
  f.gap = e.crack;
  f.x += least(1.0, LOOK_AHEAD * e.size / length(f.target - f.x)) * (f.target - f.x);
  f.contacts += STRANDING_COST;
  f.state = SEARCHING;
}

// Looks along the grid line, so that a point at the foot of a wall stays beside that wall.
INLINE void search_beyond(const Domain& domain, const Link& link, const Site& site, Flight& f) {
  const int axis = axis_of(f.face);
  f.gap = link.reach;
  f.x += sign_of(f.face) * f.gap * length(site.inverse[axis]) * dual(site.inverse)[axis];
  if (link.motion >= 0) f.x = moved(domain.motions[link.motion], f.x);
  ++f.contacts;
  f.state = SEARCHING;
}

// Takes a search's answer: the nearest element to the flight's x, and how far that is.
INLINE void resume_after_search(const Geometry& geometry, const Domain& domain, Flight& f, int rank, int element,
                                const Ref& ref, double distance) {
  const Room room = room_of(geometry, domain, f.element);
  const Point looked_at = f.x;
  Site left = {f.ref};
  take_place_of(room, left, f);
  if (!(distance < f.gap / 2)) {
    f.state = f.face == STRANDED ? HALTED : BLOCKED;
    return;
  }
  if (f.face != STRANDED && room.links[f.face].motion >= 0) jump(f, domain.motions[room.links[f.face].motion]);
  // A target between the two sides is in neither, so it is carried across with the particle.
  const Point leap = looked_at - f.x;
  const double short_by = dot(looked_at - f.target, leap);
  if (short_by > 0) f.target += short_by / dot(leap, leap) * leap;
  f.x = looked_at;
  f.ref = ref;
  f.rank = rank;
  f.element = element;
  f.state = FLYING;
}

template <class Contact> INLINE void meet(const Treatment& treatment, int tag, const Contact& contact, bool taken, Flight& f) {
  ++f.contacts;
  if (taken) end_at(f, treatment, tag);
  else if (finite(contact.normal)) rebound(f, treatment, contact);
  else f.state = HALTED;
}

// The flight has reached a face with no element linked to it, or is stranded.
OUTLINE void leave_room(const Domain& domain, const Room& room, Site& site, Flight& f) {
  const bool searched = f.state == BLOCKED;
  take_place_of(room, site, f);
  f.state = FLYING;
  if (f.face == STRANDED) return search_ahead(room.e, f);
  const Link& link = room.links[f.face];
  if (link.element == NONCONFORMING && !searched) return search_beyond(domain, link, site, f);
  const i64 face = room.first_face + f.face;
  const FaceContact contact = {room.e, room.map, site, f.face, normal_at(site, f.face)};
  const Treatment& treatment = domain.treatments[domain.treatment[face]];
#if NEAR_WALLS
  const bool taken = takes(domain, treatment, contact.normal, f) && !is_turned_back(domain, face, contact.normal, f);
#else
  const bool taken = treatment.action != REFLECT;
#endif
  meet(treatment, domain.tag[face], contact, taken, f);
}

#if NEAR_WALLS
OUTLINE void meet_at_a_distance(const Domain& domain, const Patch& patch, Flight& f) {
  const DistantContact contact = contact_with(patch, f);
  meet(patch.treatment, patch.tag, contact, takes(domain, patch.treatment, contact.normal, f), f);
}
#endif

// Whether no wall can matter to a path in this element. Only such a path may be left to the warm Find.
INLINE bool is_clear([[maybe_unused]] const Domain& domain, [[maybe_unused]] int element, [[maybe_unused]] const Takeoff& start) {
#if NEAR_WALLS
  return clear_of_walls(domain, element, start.x, start.target, range_of(start.grain));
#else
  return true;
#endif
}

// Goes on until the flight ends, reaches another rank or needs a search. Without `boundaries` it gives
// up, and returns false, as soon as it has to do with a face that is not plain interior.
OUTLINE bool fly(const Geometry& geometry, const Domain& domain, int rank, bool boundaries, Flight& f) {
  if (!finite(f.target) || !finite(f.v)) f.state = ENDS_LOST;
  Site site = {f.ref};
  while (f.state < SEARCHING && f.rank == rank) {
    const Room room = room_of(geometry, domain, f.element);
    if (has_run_out(f)) {
      take_place_of(room, site, f);
      f.state = HALTED;
      break;
    }
    if (f.state == FLYING) {
      const Limits limits = limits_of(room, f.stalls, site);
      if (limits.walls_here && !boundaries) return false;
#if NEAR_WALLS
      if (!boundaries && !clear_of_walls(domain, f.element, f.x, f.target, range_of(f.grain))) return false;
      if (f.clearance < 0) f.clearance = nearest_absorber(domain, f).gap;
      const Touch touch = first_touch(domain, f);
      go_on(room, limits, touch.share, site, f);
      if (f.face == ARRIVED && touch.patch) {
        meet_at_a_distance(domain, *touch.patch, f);
        continue;
      }
#else
      go_on(room, limits, 1, site, f);
#endif
    }
    if (f.face == ARRIVED) {
      f.state = LANDED;
    } else if (f.face != STRANDED && room.links[f.face].element >= 0) {
      if (room.links[f.face].motion >= 0 && !boundaries) return false;
      cross_face(domain, room.links[f.face], f);
      site = {f.ref};
    } else {
      if (!boundaries) return false;
      leave_room(domain, room, site, f);
    }
  }
#if NEAR_WALLS
  if (f.state == LANDED) absorb_by_chance(domain, f);
#endif
  return true;
}
