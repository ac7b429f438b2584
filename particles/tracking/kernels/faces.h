// The faces of an element: what lies across each, and how reference coordinates carry over.
#pragma once
#include "findpts/kernels/element.h"

constexpr int FACES = 2 * RDIM;                   // numbered 2 * axis + side
constexpr int BOUNDARY = -1, NONCONFORMING = -2;  // in place of the element across a face

struct Link {
  int rank;
  int element;
  int face;
  int orientation;  // see faces.py
  int motion;       // the periodic jump to the other side, or -1
  float reach;      // how far beyond a nonconforming face the next element surely begins
};  // shared

struct Motion {
  Square rotation;
  Point shift;
};  // shared

INLINE int axis_of(int face) { return face / 2; }
INLINE double sign_of(int face) { return face & 1 ? 1 : -1; }

// The part of a position or a move that points out through a face. The face itself is at 1.
INLINE double outward(int face, const Ref& r) { return sign_of(face) * r[axis_of(face)]; }

INLINE void put_on(int face, Ref& r) { r[axis_of(face)] = sign_of(face); }

INLINE Point moved(const Motion& motion, const Point& x) { return motion.rotation * x + motion.shift; }

// The reference coordinates, in the element across `face`, of a point on that face.
INLINE Ref across(const Ref& r, int face, const Link& link) {
  const int exchanged = link.orientation >> 2;
  double on_face[2] = {};
  FOR(a, RDIM) {
    if (a != axis_of(face)) on_face[(a > axis_of(face) ? a - 1 : a) ^ exchanged] = clamp(r[a], -1, 1);
  }
  Ref theirs;
  FOR(a, RDIM) {
    const int k = a > axis_of(link.face) ? a - 1 : a;
    if (a == axis_of(link.face)) theirs[a] = sign_of(link.face);
    else theirs[a] = link.orientation >> k & 1 ? -on_face[k] : on_face[k];
  }
  return theirs;
}
