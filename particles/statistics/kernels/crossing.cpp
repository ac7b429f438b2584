// Finds where the chord of a particle's step passes the zero of `surface`, and counts and lists the particle there.
#include "statistics/kernels/tally.h"

constexpr int HALVINGS = 52;          // of a step, which is all that a double can tell
constexpr double BROKEN = 1e-6;       // of its change over the step: a formula that jumps by more has no zero there
constexpr double SAME_MOMENT = 1e-6;  // of a step
constexpr double SAME_PERIOD = 1e-3;  // of the mesh's extent
constexpr int MOST_A_STEP = 2;        // crossings of a particle, one on either side of a jump; as in crossings.py

enum Stage { ABSENT, NEWBORN, UNDER_WAY };

// Each particle as it was at the start of the step.
struct Starts {
  double* stage;
  Space* x;
  Space* v;
  Space* u;
  double* variables;
  Point* origin;  // these two are null unless the mesh has periodic faces,
  Square* turn;   // or rotated ones
  i64 resets;     // the cloud has its `origin` and `turn` only for this, so each step starts them afresh
};  // shared

struct Crossing {
  i64 id;
  int group;
  int direction;
  double time;
  Point x;
  Point v;
};  // shared

struct Scan {
  Crossing* crossings;  // null if they are not recorded
  i64* count;
  Point lower;  // the mesh's bounds
  Point upper;
  double reach;  // how far rounding may put an inlet or outlet from the surface that is meant to lie in it
  double since;  // the time from which crossings count
};  // shared

KERNEL(remember, Cloud cloud, Samples samples, const Material* materials, Starts starts, double time) {
  FOR_EACH(i) {
    starts.stage[i] = cloud.element[i] < 0 ? ABSENT : cloud.age[i].newborn ? NEWBORN : UNDER_WAY;
    if (cloud.element[i] < 0) continue;
    const Particle p = particle_seen(cloud, samples, materials, i, time);
    starts.x[i] = p.x;
    starts.v[i] = p.v;
    starts.u[i] = p.u;
    FOR(k, VARIABLE_WIDTH) starts.variables[i * VARIABLE_WIDTH + k] = cloud.variables[i * VARIABLE_WIDTH + k];
    if (starts.origin) {
      if (starts.resets) cloud.origin[i] = cloud.x[i];
      starts.origin[i] = cloud.origin[i];
    }
    if (starts.turn) {
      if (starts.resets) cloud.turn[i] = identity<DIM>();
      starts.turn[i] = cloud.turn[i];
    }
  }
}

// A step, seen from one side of any periodic jump in it.
struct Chord {
  Space from, to;
  Space v_from, v_to, u;

  INLINE Space at(double share) const { return from + share * (to - from); }
};

struct Root {
  double share;   // of the step
  int direction;  // 1 where the formula rises, -1 where it falls, and 0 if there is no root
};

// Between two shares of the chord, which may reach a little beyond its ends.
INLINE Root root_on(const Tally& tally, const Chord& chord, double first, double last) {
  double before = statistic::surface(tally.numbers, first ? chord.at(first) : chord.from);
  double after = statistic::surface(tally.numbers, last != 1 ? chord.at(last) : chord.to);
  const bool rises = before <= 0 && after > 0;
  if (!rises && !(before > 0 && after <= 0)) return {};
  const double change = fabs(after - before);
  double early = first, late = last;
  NO_UNROLL for (int n = 0; n < HALVINGS; ++n) {
    const double middle = (early + late) / 2, value = statistic::surface(tally.numbers, chord.at(middle));
    ((value > 0) == rises ? late : early) = middle;
    ((value > 0) == rises ? after : before) = value;
  }
  const bool resolved = length(chord.to - chord.from) * BROKEN > 1e-14 * length(chord.to);
  if (resolved && !(fabs(after - before) <= BROKEN * change)) return {};
  return {most(0.0, least(late, 1.0)), rises ? 1 : -1};
}

INLINE bool is_inside(const Scan& scan, const Space& x) {
  FOR(k, DIM) if (x[k] < scan.lower[k] - scan.reach || x[k] > scan.upper[k] + scan.reach) return false;
  return true;
}

// Writes the step as it looks from before its jumps, and from after them. Returns whether it had any.
INLINE bool unwrap(const Cloud& cloud, const Starts& starts, i64 i, Chord& near, Chord& far) {
  if (!starts.origin) return false;
  bool jumped = false;
  FOR(k, DIM) jumped |= cloud.origin[i][k] != starts.origin[i][k];
  if (starts.turn) FOR(k, DIM) FOR(j, DIM) jumped |= cloud.turn[i][k][j] != starts.turn[i][k][j];
  if (!jumped) return false;
  const auto turned = [&](const Space& a, const Square* from, const Square* to) {
    return starts.turn ? a + in_space(to[i] * (in_plane(a) * from[i]) - in_plane(a)) : a;
  };
  const auto forth = [&](const Space& a) { return turned(a, starts.turn, cloud.turn); };
  const auto back = [&](const Space& a) { return turned(a, cloud.turn, starts.turn); };
  const Space old_origin = in_space(starts.origin[i]), origin = in_space(cloud.origin[i]);
  far = {origin + forth(near.from - old_origin), near.to, forth(near.v_from), near.v_to, forth(near.u)};
  near.to = old_origin + back(near.to - origin);
  near.v_to = back(near.v_to);
  return true;
}

OUTLINE void count_crossing(const Cloud& cloud, const Samples& samples, const Tally& tally, const Starts& starts,
                            const Scan& scan, double* copy, i64 i, const Chord& chord, Root root, double time) {
  Particle p = particle_at(cloud, samples, i, time);
  p.x = chord.at(root.share);
  p.v = chord.v_from + root.share * (chord.v_to - chord.v_from);
  p.u = p.tau > 0 ? chord.u : p.v;
  Variables state = variables_of(cloud, i);
  FOR(k, VARIABLE_WIDTH) {
    const double before = starts.variables[i * VARIABLE_WIDTH + k];
    double& value = reinterpret_cast<double*>(&state)[k];
    value = before + root.share * (value - before);
  }
  if (!statistic::selects(tally.numbers, p, state)) return;
  double cell = cloud.group[i], values[BINNED + 1];
  statistic::bin_values(tally.numbers, p, state, values);
  FOR(axis, BINNED) cell = refined(tally, axis, cell, values[axis]);
  Amounts amounts;
  amounts.take(tally, p, state);
  add_to(copy, i64(cell), amounts);
  if (scan.crossings)
    scan.crossings[atomic_add(scan.count, 1)] = {cloud.id[i], cloud.group[i], root.direction, time, in_plane(p.x), in_plane(p.v)};
}

// The axes along which a step has jumped by the mesh's whole extent, as bits.
INLINE int laps_of(const Scan& scan, const Space& jump) {
  int laps = 0;
  FOR(k, DIM) laps |= (fabs(fabs(jump[k]) / (scan.upper[k] - scan.lower[k]) - 1) < SAME_PERIOD) << k;
  return laps;
}

// Calls `visit` with the step as it looks from before its jumps, from after them, and from between two at an edge.
template <class Visit> INLINE void each_image(const Scan& scan, const Chord& near, const Chord& far, Visit visit) {
  const Space jump = far.from - near.from;
  const int laps = laps_of(scan, jump);
  NO_UNROLL for (int image = 0; image < 2 << DIM; ++image) {
    const int axes = image / 2, is_far = image % 2;
    if (axes & ~laps) continue;
    Chord chord = is_far ? far : near;
    FOR(k, DIM) {
      const double shift = axes >> k & 1 ? (is_far ? -jump[k] : jump[k]) : 0;
      chord.from[k] += shift;
      chord.to[k] += shift;
    }
    visit(chord);
  }
}

// An item is `span` rows.
KERNEL(count_crossings, Cloud cloud, Samples samples, Tally tally, Starts starts, Scan scan, i64 rows, i64 span, double time,
       double dt) {
  FOR_EACH(item) {
    double* const copy = copy_for(tally, item);
    for (i64 i = item * span; i < least(rows, (item + 1) * span); ++i) {
      if (starts.stage[i] == ABSENT) continue;
      const Space v = joined(cloud.v[i], variables_of(cloud, i), OF_V);
      Chord near = {starts.x[i], in_space(cloud.x[i]), starts.v[i], v, starts.u[i]}, far = {};
      const bool jumped = unwrap(cloud, starts, i, near, far);
      // One that starts or ends on the surface has crossed it, whichever side rounding has put it on.
      const bool newborn = starts.stage[i] == NEWBORN, ended = cloud.element[i] < 0;
      const double travel = newborn || ended ? length(near.to - near.from) : 0;
      const double beyond = travel > 0 ? scan.reach / travel : 0;

      int found = 0;
      double earlier = -1;
      const auto visit = [&](const Chord& chord) {
        const Root root = root_on(tally, chord, newborn ? -beyond : 0, ended ? 1 + beyond : 1);
        if (!root.direction || found == MOST_A_STEP || fabs(root.share - earlier) < SAME_MOMENT) return;
        if (jumped && !is_inside(scan, chord.at(root.share))) return;
        ++found;
        earlier = root.share;
        const double when = time + root.share * (ended ? cloud.ended[i] - time : dt);
        if ((when - scan.since) * dt >= 0) count_crossing(cloud, samples, tally, starts, scan, copy, i, chord, root, when);
      };
      if (jumped) each_image(scan, near, far, visit);
      else visit(near);
    }
  }
}
