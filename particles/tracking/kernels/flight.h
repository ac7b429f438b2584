// One particle's move in one step: along a straight path, through faces, periodic jumps and bounces.
//
// A Flight carries all that is needed to go on, so it can be handed from rank to rank. What happened on
// the way is summed up in `turn`, `shift` and `kick`, which the holder then applies to the history.
#pragma once
#include "tracking/kernels/walk.h"
#include "tracking/kernels/cloud.h"

enum Action { REFLECT, STICK, ESCAPE };

// SEARCHING waits for the element at `x`; BLOCKED found none behind `face`.
enum State { FLYING, BLOCKED, SEARCHING, LANDED, HALTED, ENDS_STUCK, ENDS_ESCAPED, ENDS_LOST };

// Bounds on the work of one step. A flight that exceeds one is HALTED where it is, inside the mesh.
constexpr int MAX_CONTACTS = 4000, MAX_CROSSINGS = 200000, MAX_STALLS = 48;
constexpr int MAX_BOUNCES = 100;  // on the spot; inelastic bounces in a corner can go on for ever, so it then slides
constexpr double MAX_HOPS = 64;  // a rebound that would hop along a concave wall more often than this slides
constexpr double SAME_WALL = 0.9999;  // the cosine between normals

struct Treatment {
  double normal;  // restitution
  double tangential;
  int action;
  int spare;
};  // shared

struct Domain {
  const Link* links;
  const Motion* motions;
  const int* treatment;  // of each face, in `treatments`
  const int* tag;
  const Treatment* treatments;
};  // shared

struct Flight {
  Point x;        // where it is; kept up only at the start, at a search and at the end
  Point target;
  Ref ref;
  Point v_start;  // at `leg`
  Point v;        // at the end of the step
  Point kick;     // the part of v that is due to walls
  Square turn;    // periodic jumps have taken x to turn * x + shift
  Point shift;
  Point walls[2]; // the normals at the last two contacts, if it has not moved on since
  double z;       // dt over the response time; infinite for a tracer
  double dt;
  double leg;     // the fraction of the step at the last contact
  double elapsed; // the fraction of the step now
  double gap;     // how far past `face` a search looks
  int state;
  int rank;
  int element;
  int face;       // or, once it has ended, that face's tag
  int holder;
  int row;
  int contacts;
  int crossings;
  int stalls;     // since it last made progress: crossings,
  int bounces;    // rebounds,
  int slides;     // and attempts to slide
  int scout;
};  // shared

INLINE Flight depart(const Cloud& cloud, i64 i, double dt) {
  Flight f = {};
  f.x = cloud.x[i], f.target = cloud.target[i], f.ref = cloud.ref[i], f.turn = identity<DIM>();
  f.v_start = cloud.u[i], f.v = cloud.v[i], f.dt = dt;
  f.z = cloud.tau[i] > 0 && !cloud.scout ? dt * (cloud.stiffness ? cloud.stiffness[i] : 1) / cloud.tau[i] : infinity();
  f.rank = cloud.owner[i], f.element = cloud.element[i], f.holder = cloud.rank, f.row = i, f.scout = cloud.scout;
  return f;
}

INLINE void jump(Flight& f, const Motion& motion) {
  const Square& turn = motion.rotation;
  f.target = turn * f.target + motion.shift, f.shift = turn * f.shift + motion.shift, f.turn = turn * f.turn;
  f.v_start = turn * f.v_start, f.v = turn * f.v, f.kick = turn * f.kick;
  FOR(k, 2) f.walls[k] = turn * f.walls[k];
}

// The velocity now, between the ends of the leg, as linear drag makes it.
INLINE Point velocity_now(const Flight& f) {
  const double share = f.leg < 1 ? (f.elapsed - f.leg) / (1 - f.leg) : 1, z = f.z * (1 - f.leg);
  const bool linear = !(1e-8 < z && z < infinity());
  return f.v_start + (linear ? share : exp_minus_one(-share * z) / exp_minus_one(-z)) * (f.v - f.v_start);
}

INLINE bool presses(const Point& move, const Point& other, const Point& normal) {
  return dot(other, normal) < SAME_WALL && dot(move, other) > 1e-9 * length(move);
}

// What is left of a move along one wall that also presses on others: its part along the crease of two,
// and nothing between three. Sliding from wall to wall would get there too, but slowly in a sharp corner.
INLINE Point in_corner(const Point& move, const Point& normal, const Point (&walls)[2]) {
  FOR(k, 2) {
    if (!presses(move, walls[k], normal)) continue;
#if DIM == 3
    const Point crease = cross(normal, walls[k]), along = dot(move, crease) / dot(crease, crease) * crease;
    if (finite(along) && !presses(along, walls[1 - k], normal)) return along;
#endif
    return Point{};
  }
  return move;
}

// A reflecting wall at x. The bounce is an impulse, whose effect on the rest of the step is exact for linear
// drag. If the path would still enter the wall, as for a tracer or a particle at rest on it, it slides.
OUTLINE void rebound(Flight& f, const Treatment& wall, const Series& map, const Element& e, const Point& x,
                     const Tangents& inverse) {
  const Point normal = sign_of(f.face) * unit(inverse[f.face / 2]), v_before = f.v;
  Point rest = f.target - x;
  f.v_start = velocity_now(f), f.leg = f.elapsed;
  const double approach = dot(f.v_start, normal), left = 1 - f.elapsed;
  const Matrix<RDIM, RDIM> bend = e.shape == AFFINE ? Matrix<RDIM, RDIM>{} : curvature(map, f.ref, normal);
  const auto sag_over = [&](const Point& along) {  // how far the wall curves into a path that sets out along it
    const Ref rate = inverse * along;
    return most(0.0, -0.5 * dot(rate, bend * rate));
  };
  if (f.z < infinity() && approach > 0) {
    // A particle that is sliding meets the wall anew in every step, as fast as that step's forces and the
    // wall's curve bring it. That is no impact, or the loss along the wall would grow as dt shrinks.
    const double pressed = most(0.0, dot(f.v - f.v_start, normal));
    const double curved = 2 * sag_over(f.dt * (f.v_start - approach * normal)) / f.dt;
    const double tangential = approach > 3 * (pressed + curved) + 1e-4 * length(f.v_start) ? wall.tangential : 1;
    const Point impulse = (tangential - 1) * f.v_start - (wall.normal + tangential) * approach * normal;
    const Relaxation decay(f.z * left);
    f.v_start += impulse, f.v += decay.phi[0] * impulse, rest += f.dt * left * decay.phi[1] * impulse;
  }

  const double rise = -dot(rest, normal);
  Point along = rest + rise * normal, inward = -1 * normal;
  const double sag = sag_over(along);
  if (rise <= sag / MAX_HOPS || ++f.bounces > MAX_BOUNCES) {
    f.v -= most(0.0, dot(f.v, normal)) * normal, f.v_start -= most(0.0, dot(f.v_start, normal)) * normal;
    FOR(k, 2) if (dot(f.walls[k], normal) < SAME_WALL) inward -= f.walls[k];
    along = in_corner(along, normal, f.walls), f.v = in_corner(f.v, normal, f.walls);
    // Lift the path just enough to clear a concave wall, and further each time that it fails to.
    const double reach = length(along), stubborn = ++f.slides > 3 ? 1e-10 * power(8, f.slides - 3) * reach : 0;
    const double lift = least(1.02 * sag + stubborn, reach);
    rest = lift > 0 ? reach * unit(along + lift * inward) : along;
  }
  f.target = x + rest;
  if (dot(normal, f.walls[0]) < SAME_WALL) f.walls[1] = f.walls[0];
  f.walls[0] = normal;
  if (f.z < infinity()) f.kick += f.v - v_before;
}

// Goes on until the flight ends, reaches another rank or needs a search. Without `boundaries` it gives
// up, and returns false, at the first face that is not plain interior.
OUTLINE bool fly(const Geometry& geometry, const Domain& domain, int rank, bool boundaries, Flight& f) {
  if (!finite(f.target) || !finite(f.v)) f.state = ENDS_LOST, f.face = 0;
  while (f.state < SEARCHING && f.rank == rank) {
    const Element& e = geometry.elements[f.element];
    const Series map = series(geometry, e);
    const i64 faces = i64(f.element) * FACES;
    const Link* links = domain.links + faces;
    if (f.contacts > MAX_CONTACTS || f.crossings > MAX_CROSSINGS || f.stalls + f.slides > MAX_STALLS) {
      f.state = HALTED, f.x = e.center + position(map, f.ref);
      break;
    }
    if (f.state != BLOCKED) {
      // A wall is exact. An interior face gives way as far as the crack beside it, and further if the
      // path is being passed to and fro.
      Limits limits;
      const double loose = 1 << least(most(f.stalls - 4, 0), 15) * 2;
      FOR(face, FACES) {
        const int a = face / 2;
        const bool wall = links[face].element == BOUNDARY;
        if (wall && sign_of(face) * f.ref[a] > 1) f.ref[a] = sign_of(face);
        limits.limit[face] = most(sign_of(face) * f.ref[a], 1 + (wall ? 0 : least(loose * e.slack[a], 0.03))) + e.rounding;
      }
      const Ref from = f.ref;
      const Exit exit = march(map, e, limits, f.target - e.center, f.ref);
      f.state = FLYING, f.face = exit.face, f.elapsed += exit.fraction * (1 - f.elapsed);
      if (exit.face == ARRIVED) {
        f.state = LANDED, f.x = f.target;
        break;
      }
      if (largest(f.ref - from) > 1e-6 + 64 * largest(e.slack))
        f.stalls = f.bounces = f.slides = 0, f.walls[0] = f.walls[1] = Point{};
      if (exit.face != STRANDED && links[exit.face].element >= 0) {
        const Link& link = links[exit.face];
        if (link.motion >= 0 && !boundaries) return false;
        if (link.motion >= 0) jump(f, domain.motions[link.motion]);
        f.ref = across(f.ref, exit.face, link), f.rank = link.rank, f.element = link.element;
        ++f.crossings, ++f.stalls;
        continue;
      }
    }
    if (!boundaries) return false;
    Tangents tangents;
    const Point x = f.x = e.center + position(map, f.ref, tangents);
    if (f.face == STRANDED) {  // the map is singular here, so look a little further along the path
      f.gap = e.crack, f.x += least(1.0, 1e-3 * e.size / length(f.target - x)) * (f.target - x);
      f.state = SEARCHING, f.contacts += 100;
      break;
    }
    const Tangents inverse = dual(tangents);
    if (links[f.face].element == NONCONFORMING && f.state != BLOCKED) {
      f.gap = links[f.face].reach;
      f.x += sign_of(f.face) * f.gap * length(inverse[f.face / 2]) * tangents[f.face / 2];
      if (const int motion = links[f.face].motion; motion >= 0)
        f.x = domain.motions[motion].rotation * f.x + domain.motions[motion].shift;
      f.state = SEARCHING, ++f.contacts;
      break;
    }
    const Treatment& treatment = domain.treatments[domain.treatment[faces + f.face]];
    f.state = FLYING, ++f.contacts;
    if (treatment.action == REFLECT) {
      if (finite(inverse[f.face / 2])) rebound(f, treatment, map, e, x, inverse);
      else f.state = HALTED;
    } else {
      f.state = f.scout ? LANDED : treatment.action == STICK ? ENDS_STUCK : ENDS_ESCAPED;
      f.v = velocity_now(f), f.face = domain.tag[faces + f.face];
    }
  }
  return true;
}

// Writes a finished flight back to its particle. `time` is the start of the step.
INLINE void land(const Cloud& cloud, const Flight& f, double time) {
  const i64 i = f.row;
  const bool moved = f.element != cloud.element[i] || f.rank != cloud.owner[i];
  cloud.x[i] = f.x, cloud.ref[i] = f.ref, cloud.element[i] = f.element, cloud.owner[i] = f.rank;
  if (cloud.turn) cloud.turn[i] = f.turn * cloud.turn[i];
  if (cloud.scout) return;
  cloud.v[i] = f.v;
  if (cloud.origin) cloud.origin[i] = f.turn * cloud.origin[i] + f.shift;
  // The history becomes that of a particle that was on this side of every jump and bounce all along.
  FOR(j, 2) {
    if (!cloud.past_v[j]) continue;
    cloud.past_v[j][i] = f.turn * cloud.past_v[j][i] + f.kick;
    cloud.past_drive[j][i] = f.turn * cloud.past_drive[j][i] - (cloud.stiffness ? cloud.stiffness[i] : 1) * f.kick;
  }
  if (moved) atomic_add(cloud.counters + MOVED, 1);
  if (f.state == HALTED) atomic_add(cloud.counters + CUT_SHORT, 1);
  if (f.state < ENDS_STUCK) return;
  cloud.element[i] = -1, cloud.owner[i] = cloud.rank;
  cloud.fate[i] = 1 + f.state - ENDS_STUCK, cloud.tag[i] = f.face, cloud.ended[i] = time + f.elapsed * f.dt;
  atomic_add(cloud.counters + STUCK + (f.state - ENDS_STUCK), 1);
}
