// Whether a face takes a particle: one that reaches it, or one that may have between the two ends of a random move.
#pragma once
#include "tracking/kernels/patch.h"
#include "tracking/kernels/rebound.h"

// In standard deviations of the random move.
constexpr double BRIDGE_RANGE = 4;   // a move from this far touches a wall 6 times in 100,000; as in nearby.py
constexpr double FLOW_NOISE = 1e-3;  // a tracer that the flow moves by less is at rest
constexpr double FACING = 0.5;       // a cosine: a wall that faces a particle less squarely is round a corner, or behind a plate

// How near a wall must be to matter.
INLINE double range_of(const Grain& grain) { return grain.reach + BRIDGE_RANGE * root(grain.roughness); }

// Defined by the generated header of the run's conditions.
INLINE bool condition_holds(int condition, const double* numbers, double normal_speed, double speed, double diameter);

// Whether more than its random move takes a particle out through a face. Only a tracer's drift is free of noise.
INLINE bool is_carried_out(const Flight& f, const Point& normal) {
  const double carried = dot(f.grain.drift, normal) + throw_into(f, velocity_now(f), normal);
  return carried > (has_inertia(f) ? THROWN : FLOW_NOISE) * root(f.grain.roughness);
}

INLINE bool is_turned_back(const Domain& domain, i64 face, const Point& normal, const Flight& f) {
  return f.grain.roughness > 0 && domain.inlet[face] && !is_carried_out(f, normal);
}

// `normal` points out of the fluid.
OUTLINE bool takes(const Domain& domain, const Treatment& treatment, const Point& normal, const Flight& f) {
  if (treatment.action == REFLECT) return false;
  if (treatment.condition < 0 || f.scout) return true;
  const Point v = velocity_now(f);
  return condition_holds(treatment.condition, domain.numbers, fabs(dot(v, normal)), length(v), f.grain.diameter);
}

struct Absorber {
  const Patch* patch;  // null for none in range
  double gap;          // that the particle must close to be taken
  Point normal;        // out of the fluid
};

// For a diffusing particle, the nearest face that sticks or lets escape.
OUTLINE Absorber nearest_absorber(const Domain& domain, const Flight& f) {
  Absorber nearest = {nullptr, infinity(), {}};
  if (!(f.grain.roughness > 0)) return nearest;
  double widest = BRIDGE_RANGE * root(f.grain.roughness);
  for_patches_near(domain, f.element, range_of(f.grain), [&](const Patch& patch) {
    if (patch.treatment.action == REFLECT) return true;
    const double reach = patch.solid ? f.grain.reach : 0;
    const Point x = to_patch(patch, f.x);
    if (!may_come_within(patch, x, x, reach + widest)) return true;
    const Foot foot = foot_of(patch, x);
    const double gap = most(0.0, foot.distance - reach);
    if (gap < widest && dot(foot.away, normal_of(patch, foot.point)) > FACING) {
      nearest = {&patch, gap, -1 * (foot.away * patch.frame)};
      widest = gap;
    }
    return true;
  });
  return nearest;
}

// A random path from a distance a of a wall to a distance b has touched it with probability exp(-2 a b / variance).
// Testing only the straight line between its ends would miss a share of the deposits that shrinks like sqrt(dt).
INLINE void absorb_by_chance(const Domain& domain, Flight& f) {
  if (!(f.clearance < infinity())) return;
  const Absorber wall = nearest_absorber(domain, f);
  if (!wall.patch || f.grain.chance >= exp(-2 * f.clearance * wall.gap / f.grain.roughness)) return;
  if (!takes(domain, wall.patch->treatment, wall.normal, f)) return;
  f.x += wall.gap * wall.normal;
  if (f.clearance > 0) f.elapsed = most(f.leg, f.clearance / (f.clearance + wall.gap));
  end_at(f, wall.patch->treatment, wall.patch->tag);
}
