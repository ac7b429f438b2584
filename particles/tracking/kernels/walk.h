// Following a straight path through a volume mesh, face by face. Points are relative to the element's centre.
#pragma once
#include "findpts/kernels/newton.h"

constexpr int FACES = 2 * RDIM;  // numbered 2 * axis + side
constexpr int BOUNDARY = -1, NONCONFORMING = -2;  // in place of the element across a face
constexpr int ARRIVED = -1, STRANDED = -2;        // in place of the face that a path leaves by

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

struct Exit {
  int face;
  double fraction;  // of the path, that lies before the exit
};

INLINE double sign_of(int face) { return face & 1 ? 1 : -1; }

// The reference coordinates, in the element across `face`, of a point on that face.
INLINE Ref across(const Ref& r, int face, const Link& link) {
  double own[2] = {};
  FOR(a, RDIM) if (a != face / 2) own[(a > face / 2 ? a - 1 : a) ^ (link.orientation >> 2)] = clamp(r[a], -1, 1);
  Ref theirs;
  FOR(a, RDIM) {
    const int k = a > link.face / 2 ? a - 1 : a;
    theirs[a] = a == link.face / 2 ? sign_of(link.face) : link.orientation >> k & 1 ? -own[k] : own[k];
  }
  return theirs;
}

// The longest piece of path, in reference coordinates, that a cubic describes well in this element.
INLINE double stride(const Element& e) { return 2.0 / most(2, most(e.terms[0], most(e.terms[1], e.terms[2])) - 1); }

// A path counts as leaving once it passes `limit[face]`, a little over 1; the exit is then put at 1.
struct Limits {
  double limit[FACES];
  INLINE bool allow(const Ref& r) const {
    bool inside = true;
    FOR(f, FACES) inside &= sign_of(f) * r[f / 2] <= limit[f];
    return inside;
  }
  // The first face whose limit the straight line from r to r + move passes.
  INLINE int first_passed(const Ref& r, const Ref& move) const {
    int face = ARRIVED;
    double soonest = 1;
    FOR(f, FACES) {
      const double room = limit[f] - sign_of(f) * r[f / 2], speed = sign_of(f) * move[f / 2];
      if (speed > 0 && room < soonest * speed) face = f, soonest = room / speed;
    }
    return face;
  }
};

// Where the path start + t * chord meets a face, for t in [0, span], by Newton's method on the face itself.
// It sets out from r along `rate`, and ends at `next`, outside. Gives the meeting in `next` and `span`.
INLINE bool meet(const Series& map, int face, double rounding, const Point& start, const Point& chord, const Ref& r,
                 const Ref& rate, Ref& next, double& span) {
  const int a = face / 2;
  const double sign = sign_of(face), gap = most(0.0, 1 - sign * r[a]), slope = sign * rate[a] * span;
  if (gap <= rounding && slope >= -rounding) {
    next = r, next[a] = sign, span = 0;
    return true;
  }
  // The parabola through what is known picks the right root when the path starts on this face.
  const double bend = sign * next[a] - 1 + gap - slope, spread = root(most(0.0, slope * slope + 4 * bend * gap));
  const double share = clamp(slope > 0 ? 2 * gap / (slope + spread) : (spread - slope) / (2 * bend), 0, 1);
  Ref at = r + share * (span * rate + share * (next - r - span * rate));
  double t = share * span;
  NO_UNROLL for (int left = 12; left--;) {
    at[a] = sign;
    Tangents tangents;
    const Point residual = start + t * chord - position(map, at, tangents);
    const Tangents inverse = dual(tangents);
    const Ref along = inverse * chord;
    Ref step = inverse * residual;
    const double later = fabs(step[a]) < 0.1 * rounding ? 0 : -step[a] / along[a];
    step += later * along, t += later, at += step;
    if (!within(at, REACH)) return false;
    if (largest(step) > 1e-9) continue;
    if (!(-0.01 * span <= t && t <= 1.01 * span && sign * along[a] * span >= -rounding)) return false;
    next = at, next[a] = sign, span = clamp(t, 0, span);
    return true;
  }
  return false;
}

// Follows the path from r towards `target` until it arrives or first leaves, and moves r there.
// A curved element is crossed in pieces. Each is taken as a cubic in reference coordinates and accepted
// only if its Bezier control points are inside, so a path that dips out and in again is caught.
OUTLINE Exit march(const Series& map, const Element& e, const Limits& limits, const Point& target, Ref& r) {
  if (e.shape == AFFINE) {
    const Ref end = frame_ref(e, target), move = end - r;
    const int face = limits.first_passed(r, move);
    const double fraction = face == ARRIVED ? 1 : most(0.0, (sign_of(face) - r[face / 2]) / move[face / 2]);
    r = face == ARRIVED ? end : r + fraction * move;
    if (face != ARRIVED) r[face / 2] = sign_of(face);
    return {face, fraction};
  }
  Tangents tangents, inverse = {};
  const Point start = position(map, r, tangents), chord = target - start;
  Ref rate = dual(tangents) * chord;
  double done = 0, span = 1;
  NO_UNROLL for (int left = 400; left-- && finite(rate);) {
    FOR(a, RDIM) {
      const double room = least(stride(e), 1.06 - (rate[a] > 0 ? r[a] : -r[a]));
      if (span * fabs(rate[a]) > room) span = room / fabs(rate[a]);
    }
    const bool last = span >= 1 - done, straight = span * largest(rate) < 1e-8;
    if (last) span = 1 - done;
    Ref next = r + span * rate;
    bool good = straight || invert(map, last ? target : start + (done + span) * chord, next, inverse);
    const int face = good ? limits.first_passed(r, next - r) : ARRIVED;
    double reached = span;
    if (face != ARRIVED && straight) {
      reached = most(0.0, (sign_of(face) - r[face / 2]) / rate[face / 2]);
      next = r + reached * rate, next[face / 2] = sign_of(face);
    } else if (face != ARRIVED) {
      good = meet(map, face, e.rounding, start + done * chord, chord, r, rate, next, reached);
    }
    Ref next_rate = rate;
    if (good && !straight && reached > 0) {
      position(map, next, tangents);
      next_rate = dual(tangents) * chord;
      const Ref mean = next - r;
      const double tame = 0.25 * largest(mean) + 2 * largest(e.slack) + e.rounding;
      good = within(reached * rate - mean, tame) && within(reached * next_rate - mean, tame) && limits.allow(next) &&
             limits.allow(r + reached / 3 * rate) && limits.allow(next - reached / 3 * next_rate);
    }
    if (!good) {
      span /= 2;
      continue;
    }
    r = next, rate = next_rate, done += reached, span *= 2;
    if (face != ARRIVED || last) return {face, done};
  }
  return {STRANDED, done};
}
