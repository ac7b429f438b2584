// A Flight is one particle's move in one step. It carries all that is needed to go on, so it can be handed from
// rank to rank. What happened on the way is summed up in it, and applied to the particle when it lands.
#pragma once
#include "tracking/kernels/cloud.h"
#include "tracking/kernels/domain.h"

// SEARCHING waits for the element at `x`; BLOCKED found none behind `face`; HALTED ran out of work.
enum State { FLYING, BLOCKED, SEARCHING, LANDED, HALTED, ENDS_STUCK, ENDS_ESCAPED, ENDS_LOST };

// All zero unless NEAR_WALLS.
struct Grain {
  Point drift;       // the part of the move that is due to the flow and to forces
  double reach;      // the centre's distance from a wall that it touches
  double diameter;
  double roughness;  // the variance of the random move, in one coordinate
  double chance;     // uniform between 0 and 1, for this particle and step
};  // shared

// All that a flight needs of its particle, but for its place in the mesh and in the cloud.
struct Takeoff {
  Point x;
  Point target;
  Point v_start;
  Point v;
  double z;
  Grain grain;
};  // shared

struct Flight {
  Point x;  // where it is, or where a search looks
  Point target;
  Ref ref;
  Point v_start;  // at `leg`
  Point v;        // at the end of the step
  Square turn;    // this and the next four make an Arrival; see cloud.h
  Point shift;
  Point kick;
  Point normal;
  double grip;
  Point walls[2];  // the normals at the last two contacts, if it has not moved on since
  Grain grain;
  double z;  // dt over the response time; infinite for a tracer
  double dt;
  double leg;        // the fraction of the step at the last contact
  double elapsed;    // the fraction of the step now
  double gap;        // how far past `face` a search looks
  double clearance;  // from the nearest wall that could take it, at the start; negative until it is measured
  int state;
  int rank;
  int element;
  int face;  // the last that it reached
  int tag;   // of the face that ended it
  int holder;
  int row;
  int scout;
  int contacts;
  int crossings;
  int stalls;   // since it last made progress: crossings,
  int bounces;  // rebounds,
  int slides;   // and attempts to slide
};  // shared

// How far a particle goes on by its velocity alone, over that velocity and the time; z is for that time.
INLINE double coasting(double z) { return z > 0 ? -exp_minus_one(-z) / z : 1; }

// `time` is the start of the step. A scout only marks where to sample the flow, so it has no size.
INLINE Takeoff takeoff(const Cloud& cloud, i64 i, double time, double dt) {
  const Departure d = departure(cloud, i, dt);
  Takeoff start = {cloud.x[i], cloud.target[i], d.v_start, d.v, d.z, {}};
  if (!NEAR_WALLS || cloud.scout) return start;
  start.grain.reach = d.reach;
  start.grain.diameter = d.diameter;
  if (d.roughness > 0) {
    // A multistep scheme extrapolates the flow along a jagged path, which can turn the drift round. A tracer's is known.
    const Point forced = start.target - start.x - d.wander - dt * coasting(d.z) * d.v_start;
    start.grain.drift = d.z < infinity() ? forced : dt * d.v_start;
    start.grain.roughness = d.roughness;
    start.grain.chance = chance(cloud, i, time).uniform();
  }
  return start;
}

// The caller sets ref, element, rank, holder, row and scout.
OUTLINE Flight depart(const Takeoff& start, double dt) {
  Flight f = {};
  f.x = start.x;
  f.target = start.target;
  f.v_start = start.v_start;
  f.v = start.v;
  f.turn = identity<DIM>();
  f.grip = 1;
  f.grain = start.grain;
  f.z = start.z;
  f.dt = dt;
  f.clearance = -1;
  return f;
}

INLINE Flight depart(const Cloud& cloud, i64 i, double time, double dt) {
  Flight f = depart(takeoff(cloud, i, time, dt), dt);
  f.ref = cloud.ref[i];
  f.element = cloud.element[i];
  f.rank = cloud.owner[i];
  f.holder = cloud.rank;
  f.row = i;
  f.scout = cloud.scout;
  return f;
}

// Takes a flight through a periodic face.
OUTLINE void jump(Flight& f, const Motion& motion) {
  Point* const places[] = {&f.x, &f.target, &f.shift};
  Point* const directions[] = {&f.v_start, &f.v, &f.kick, &f.normal, &f.walls[0], &f.walls[1], &f.grain.drift};
  NO_UNROLL for (Point* place : places) *place = moved(motion, *place);
  NO_UNROLL for (Point* direction : directions) *direction = motion.rotation * *direction;
  f.turn = motion.rotation * f.turn;
}

INLINE bool has_inertia(const Flight& f) { return f.z < infinity(); }

// The velocity now, between the ends of the leg, as linear drag makes it.
OUTLINE Point velocity_now(const Flight& f) {
  const double share = f.leg < 1 ? (f.elapsed - f.leg) / (1 - f.leg) : 1, z = f.z * (1 - f.leg);
  const bool relaxes = has_inertia(f) && z > 0 && share > 0;
  return f.v_start + (relaxes ? exp_minus_one(-share * z) / exp_minus_one(-z) : share) * (f.v - f.v_start);
}

// Ends a flight at a face that sticks or lets escape. A scout only stops there.
INLINE void end_at(Flight& f, const Treatment& treatment, int tag) {
  f.state = f.scout ? LANDED : treatment.action == STICK ? ENDS_STUCK : ENDS_ESCAPED;
  f.v = velocity_now(f);
  f.tag = tag;
}

// Writes a finished flight back to its particle. `time` is the start of the step.
OUTLINE void land(const Cloud& cloud, const Flight& f, double time) {
  const i64 i = f.row;
  const bool changed_element = f.element != cloud.element[i] || f.rank != cloud.owner[i];
  cloud.x[i] = f.x;
  cloud.v[i] = cloud.scout ? f.turn * cloud.v[i] : f.v;
  cloud.ref[i] = f.ref;
  cloud.element[i] = f.element;
  cloud.owner[i] = f.rank;
  arrive(cloud, i, {f.turn, f.shift, f.kick, f.normal, f.grip});
  if (cloud.scout) return;
  if (changed_element) atomic_add(cloud.counters + MOVED, 1);
  if (f.state == HALTED) atomic_add(cloud.counters + CUT_SHORT, 1);
  if (f.state >= ENDS_STUCK) end_particle(cloud, i, Fate(FATE_STUCK + f.state - ENDS_STUCK), f.tag, time, f.dt, f.elapsed);
}
