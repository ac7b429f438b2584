// Following a straight path through one element, to its end or to the face that it leaves by.
// Points are relative to the element's centre.
#pragma once
#include "findpts/kernels/newton.h"
#include "tracking/kernels/faces.h"

constexpr int ARRIVED = -1, STRANDED = -2;  // in place of the face that a path leaves by

// Lengths here are in reference coordinates.
constexpr double SETTLED = 1e-8;          // the error after a Newton step this short, its square, is rounding
constexpr double SETTLED_ON_FACE = 1e-9;  // where a path grazes a face, the steps shrink more slowly
constexpr double OVERSHOOT = 1.06;        // a piece is aimed no further out, which leaves Newton's method room within REACH
constexpr double STRAIGHT_PIECE = 1e-8;   // a piece this short bends by less than rounding
constexpr double TAME = 0.25;             // a cubic fits a piece whose end slopes are within this share of its mean
constexpr double STRAY = 0.01;            // of a piece: a meeting further beyond its ends is some other root
constexpr int MAX_NEWTON_STEPS = 12;      // three are usual; a piece that needs more than this is halved
constexpr int MAX_PIECES = 400;           // tries; only a path into a singular point of the map uses them up

// A point of an element and the map there: exactly if `known`, and within a march to SETTLED.
struct Site {
  Ref r;
  bool known = false;
  Point x = {};
  Tangents inverse = {};  // row a is dr_a/dx
};

OUTLINE void evaluate(const Series& map, Site& site) {
  Tangents tangents;
  site.x = position(map, site.r, tangents);
  site.inverse = dual(tangents);
  site.known = true;
}

INLINE Point normal_at(const Site& site, int face) { return sign_of(face) * unit(site.inverse[axis_of(face)]); }

struct Exit {
  int face;
  double fraction;  // of the path, that lies before the exit
};

// The longest piece of path, in reference coordinates, that a cubic describes well in this element.
INLINE double stride(const Element& e) { return 2.0 / most(2, most(e.terms[0], most(e.terms[1], e.terms[2])) - 1); }

// A path counts as leaving once it passes `limit[face]`, a little over 1; the exit is then put at 1.
struct Limits {
  double limit[FACES];
  int walls_here;  // a bit for each boundary face that the path starts on

  INLINE bool allow(const Ref& r) const {
    bool inside = true;
    FOR(face, FACES) inside &= outward(face, r) <= limit[face];
    return inside;
  }

  // The first face whose limit the straight line from r to r + move passes.
  INLINE int first_passed(const Ref& r, const Ref& move) const {
    int first = ARRIVED;
    double soonest = 1;
    FOR(face, FACES) {
      const double room = limit[face] - outward(face, r), speed = outward(face, move);
      if (speed > 0 && room < soonest * speed) {
        first = face;
        soonest = room / speed;
      }
    }
    return first;
  }

  // Of the walls that the path starts on, the one that it heads into fastest, if faster than `noise`.
  INLINE int pressed_wall(const Ref& rate, double noise) const {
    int pressed = ARRIVED;
    double fastest = noise;
    FOR(face, FACES) {
      if (walls_here >> face & 1 && outward(face, rate) > fastest) {
        pressed = face;
        fastest = outward(face, rate);
      }
    }
    return pressed;
  }
};

// The line from a to a + move reaches a face after this share of it.
INLINE double share_to(int face, const Ref& a, const Ref& move) { return most(0.0, (1 - outward(face, a)) / outward(face, move)); }

// A gap closes at the rate `closing`, and is `overlap` below zero at 1. Where the parabola through that falls to zero.
INLINE double parabola_root(double gap, double closing, double overlap) {
  const double bend = overlap + gap - closing, spread = root(most(0.0, closing * closing + 4 * bend * gap));
  return clamp(closing > 0 ? 2 * gap / (closing + spread) : (spread - closing) / (2 * bend), 0, 1);
}

// The points start + t * chord.
struct Line {
  Point start;
  Point chord;
};

// Newton's method from the guess in `site`: for the point of the line at t or, given a face, for where the line
// meets it, and then for t too.
OUTLINE bool home_in(const Series& map, const Line& line, int face, double rounding, Site& site, double& t) {
  const bool on_face = face != ARRIVED;
  NO_UNROLL for (int left = MAX_NEWTON_STEPS; left--;) {
    if (on_face) put_on(face, site.r);
    evaluate(map, site);
    Ref step = site.inverse * (line.start + t * line.chord - site.x);
    // A line that lies in the face meets it anywhere, so noise must not move t.
    if (on_face && fabs(outward(face, step)) >= 0.1 * rounding) {
      const Ref rate = site.inverse * line.chord;
      const double later = -outward(face, step) / outward(face, rate);
      step += later * rate;
      t += later;
    }
    site.r += step;
    if (!within(site.r, REACH)) return false;
    if (largest(step) > (on_face ? SETTLED_ON_FACE : SETTLED)) continue;
    if (on_face) put_on(face, site.r);
    site.known = false;
    return true;
  }
  return false;
}

// A stretch of the line, from the site reached so far.
struct Piece {
  Site end;
  double span;  // in t
  int face;     // that it ends on, or ARRIVED
};

// Cuts a piece that sets out from `from` at t, and ends beyond its face, back to that face.
INLINE bool cut_at_face(const Series& map, const Line& line, double rounding, const Site& from, double t, Piece& piece) {
  const int face = piece.face;
  const Ref opening = piece.span * (from.inverse * line.chord);
  const double gap = most(0.0, 1 - outward(face, from.r)), closing = outward(face, opening);
  if (gap <= rounding && closing >= -rounding) {
    piece.end = from;
    piece.span = 0;
    put_on(face, piece.end.r);
    return true;
  }
  // The parabola picks the right root when the path starts on this face.
  const double share = parabola_root(gap, closing, outward(face, piece.end.r) - 1);
  piece.end.r = from.r + share * (opening + share * (piece.end.r - from.r - opening));
  double meeting = t + share * piece.span;
  if (!home_in(map, line, face, rounding, piece.end, meeting)) return false;
  const double span = meeting - t;
  const bool leaving = piece.span * outward(face, piece.end.inverse * line.chord) >= -rounding;
  if (!(leaving && -STRAY * piece.span <= span && span <= (1 + STRAY) * piece.span)) return false;
  piece.span = clamp(span, 0, piece.span);
  return true;
}

// Takes the piece as a cubic in reference coordinates, which is inside if its Bezier control points are.
// So a path that dips out and in again is caught.
INLINE bool is_inside(const Element& e, const Limits& limits, const Line& line, const Site& from, const Piece& piece) {
  const Ref opening = piece.span * (from.inverse * line.chord), closing = piece.span * (piece.end.inverse * line.chord);
  const Ref mean = piece.end.r - from.r;
  const double tame = TAME * largest(mean) + 2 * largest(e.slack) + e.rounding;
  if (!within(opening - mean, tame) || !within(closing - mean, tame)) return false;
  return limits.allow(from.r + 1. / 3 * opening) && limits.allow(piece.end.r - 1. / 3 * closing) && limits.allow(piece.end.r);
}

// Completes a piece of the given span, cut short at the first face. False if it must be shorter.
OUTLINE bool try_piece(const Series& map, const Element& e, const Limits& limits, const Line& line, const Site& from,
                       double t, Piece& piece) {
  const Ref opening = piece.span * (from.inverse * line.chord);
  piece.end.r = from.r + opening;
  if (largest(opening) < STRAIGHT_PIECE) {
    piece.face = limits.first_passed(from.r, opening);
    if (piece.face != ARRIVED) {
      const double share = share_to(piece.face, from.r, opening);
      piece.span *= share;
      piece.end.r = from.r + share * opening;
      put_on(piece.face, piece.end.r);
    }
    piece.end.known = false;
    return true;
  }
  double end = t + piece.span;
  if (!home_in(map, line, ARRIVED, e.rounding, piece.end, end)) return false;
  piece.face = limits.first_passed(from.r, piece.end.r - from.r);
  if (piece.face != ARRIVED && !cut_at_face(map, line, e.rounding, from, t, piece)) return false;
  return piece.span == 0 || is_inside(e, limits, line, from, piece);
}

// A curved element is crossed in pieces, which double in length until one fails.
OUTLINE Exit march_curved(const Series& map, const Element& e, const Limits& limits, const Point& target, Site& site) {
  if (!site.known) evaluate(map, site);
  const Line line = {site.x, target - site.x};
  if (const int wall = limits.pressed_wall(site.inverse * line.chord, e.rounding); wall != ARRIVED) return {wall, 0};
  double t = 0, span = 1;
  NO_UNROLL for (int left = MAX_PIECES; left--;) {
    const Ref rate = site.inverse * line.chord;
    if (!finite(rate)) break;
    FOR(a, RDIM) {
      const double room = least(stride(e), OVERSHOOT - (rate[a] > 0 ? site.r[a] : -site.r[a]));
      if (span * fabs(rate[a]) > room) span = room / fabs(rate[a]);
    }
    const bool last = span >= 1 - t;
    if (last) span = 1 - t;
    Piece piece = {site, span, ARRIVED};
    if (!try_piece(map, e, limits, line, site, t, piece)) {
      span /= 2;
      continue;
    }
    site = piece.end;
    t += piece.span;
    if (piece.face != ARRIVED || last) return {piece.face, t};
    span *= 2;
  }
  return {STRANDED, t};
}

// Follows the path from `site` towards `target` until it arrives or first leaves, and moves the site there.
INLINE Exit march(const Series& map, const Element& e, const Limits& limits, const Point& target, Site& site) {
  if (e.shape != AFFINE) return march_curved(map, e, limits, target, site);
  const Ref end = frame_ref(e, target), move = end - site.r;
  const int face = limits.first_passed(site.r, move);
  site.known = false;
  if (face == ARRIVED) {
    site.r = end;
    return {ARRIVED, 1};
  }
  const double fraction = share_to(face, site.r, move);
  site.r += fraction * move;
  put_on(face, site.r);
  return {face, fraction};
}
