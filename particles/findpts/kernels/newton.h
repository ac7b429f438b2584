// Inverting one element's map. Points are given relative to the element's centre.
//
// `invert` is plain Newton: fast, and right whenever it says so. `descend` is the paper's trust-region
// method, held to the reference element: it always ends at a locally closest point.
#pragma once
#include "findpts/kernels/element.h"

constexpr double REACH = 1.125;  // the map is trusted this far outside the reference element

struct Solution {
  Ref r;
  double distance;
  int iterations;
};

// From the guess in r. Where it succeeds, r is right to rounding and `inverse` holds dr/dx close to it.
// Only the lanes in `active` are worked on.
template <class T, class Mask>
INLINE Mask invert(const Series& map, const PointOf<T>& x, RefOf<T>& r, TangentsOf<T>& inverse, T& iterations, Mask active) {
  Mask solved = {};
  T drift = constant<T>(1);  // how far r has moved since `inverse` was evaluated
  NO_UNROLL for (int iteration = 0; iteration < 16; ++iteration) {
    if (!in_any_lane(active)) break;
    iterations = active ? iterations + 1 : iterations;
    // Near the answer the Jacobian is reused, which costs less than half.
    const Mask renew = active & (drift >= (RDIM == DIM ? 2e-4 : 0));
    TangentsOf<T> tangents;
    const PointOf<T> residual = x - (in_any_lane(renew) ? position(map, r, tangents) : position(map, r));
    if (in_any_lane(renew)) {
      tangents = dual(tangents), drift = renew ? T{} : drift;
      FOR(a, RDIM) inverse[a] = choose(renew, tangents[a], inverse[a]);
    }
    const RefOf<T> step = inverse * residual, held = clamp(r + step, REACH);
    const T size = largest(step);
    drift += size;
    const Mask free = within(r + step, REACH);
    active &= free | (finite(step) & (largest(held - r) > 0.02));  // else it presses on to the outside
    r = choose(active, held, r);
    solved |= active & free & (size * drift < map.tolerance);  // the error left is that, times the curvature
    active &= !solved;
  }
  return solved;
}

INLINE bool invert(const Series& map, const Point& x, Ref& r, Tangents& inverse) {
  double iterations = 0;
  return invert(map, x, r, inverse, iterations, true);
}

template <class T> INLINE T sample_gap(const double* samples, int n, const PointOf<T>& x) {
  PointOf<T> gap;
  FOR(c, DIM) gap[c] = samples[n * LANES + c] - x[c];
  return dot(gap, gap);
}

// A start for Newton's method when nothing is known of the point.
template <class T> INLINE RefOf<T> first_guess(const Geometry& geometry, const Element& e, const PointOf<T>& x) {
  if (e.shape == TWISTED) {
    T nearest = {}, shortest = constant<T>(infinity());
    for (int n = 0, count = sample_count(e); n < count; ++n) {
      const T gap = sample_gap(stored_samples(geometry, e), n, x);
      nearest = gap < shortest ? constant<T>(n) : nearest, shortest = least(shortest, gap);
    }
    RefOf<T> r = {};
    FOR(l, LANES_OF<T>) r = choose(nearest == lane(nearest, l), in_all_lanes<T>(sample_ref(e, lane(nearest, l))), r);
    return r;
  }
  RefOf<T> r = clamp(frame_ref(e, x), 1);
  const int improvements = has_cheaper_model(e) ? 2 : 0;
  NO_UNROLL for (int n = 0; n < improvements; ++n) {
    TangentsOf<T> tangents;
    const PointOf<T> residual = x - position(series(geometry, e, MODEL_TERMS), r, tangents);
    const RefOf<T> better = clamp(r + dual(tangents) * residual, 1);
    r = choose(finite(better), better, r);
  }
  return r;
}

INLINE bool is_positive(const Matrix<RDIM, RDIM>& m) {
  return m[0][0] > 0 && cofactors(m)[RDIM - 1][RDIM - 1] > 0 && determinant(m) > 0;
}

// The step in [lower, upper] that minimises the model step.H.step / 2 - slope.step, and the decrease.
// Each coordinate is free or at a bound; trying every case is exact even where H is indefinite.
INLINE double best_step(const Matrix<RDIM, RDIM>& hessian, const Ref& slope, const Ref& lower, const Ref& upper,
                        Ref& best) {
  double decrease = 0;
  best = Ref{};
  constexpr int CASES = RDIM == 1 ? 3 : RDIM == 2 ? 9 : 27;
  NO_UNROLL for (int which = 0; which < CASES; ++which) {
    int side[RDIM], digits = which;
    Ref step;
    FOR(a, RDIM) {
      side[a] = digits % 3, digits /= 3;
      step[a] = side[a] == 0 ? 0 : side[a] == 1 ? lower[a] : upper[a];
    }
    Matrix<RDIM, RDIM> block;
    Ref load = slope - hessian * step;
    FOR(a, RDIM) {
      FOR(b, RDIM) block[a][b] = side[a] || side[b] ? a == b : hessian[a][b];
      if (side[a]) load[a] = 0;
    }
    if (!is_positive(block)) continue;
    step += dual(block) * load;
    const Ref pull = slope - hessian * step;
    bool feasible = true, optimal = true;
    FOR(a, RDIM) {
      feasible &= lower[a] <= step[a] && step[a] <= upper[a];
      optimal &= side[a] == 0 || (side[a] == 1 ? pull[a] <= 0 : pull[a] >= 0);
    }
    const double gain = 0.5 * dot(slope + pull, step);
    if (feasible && (gain > decrease || (optimal && gain == decrease))) best = step, decrease = gain;
    if (feasible && optimal && is_positive(hessian)) break;  // convex, so no other case can do better
  }
  return decrease;
}

OUTLINE Solution descend(const Series& map, const Point& x, Ref r) {
  Tangents tangents;
  Point residual = x - position(map, r, tangents);
  double radius = 1;
  int iterations = 1;
  for (; iterations < 100; ++iterations) {
    Matrix<RDIM, RDIM> hessian = gram(tangents);
    // Where the point may be off the element, the residual does not vanish and its term matters.
    if (RDIM < DIM || largest(r) == 1) {
      const Matrix<RDIM, RDIM> second = curvature(map, r, residual);
      FOR(a, RDIM) hessian[a] -= second[a];
    }
    Ref lower, upper, step, trial;
    FOR(a, RDIM) lower[a] = most(-radius, -1 - r[a]), upper[a] = least(radius, 1 - r[a]);
    const double predicted = best_step(hessian, tangents * residual, lower, upper, step), size = largest(step);
    FOR(a, RDIM) trial[a] = step[a] == 1 - r[a] ? 1 : step[a] == -1 - r[a] ? -1 : clamp(r[a] + step[a], -1, 1);
    Tangents trial_tangents;
    const Point trial_residual = x - position(map, trial, trial_tangents);
    const double actual = 0.5 * dot(residual - trial_residual, residual + trial_residual);
    // For a tiny step the actual decrease is lost in rounding, and the model is the better judge.
    if (actual >= 0.01 * predicted || size < 1e-7) {
      r = trial, residual = trial_residual, tangents = trial_tangents;
      if (size < 1e-10) break;
      if (actual >= 0.9 * predicted) radius *= 2;
    } else {
      radius = size / 4;
    }
  }
  return {r, length(residual), iterations};
}

// The closest point of the whole element: a descent from every local minimum of the distance on its lattice.
OUTLINE Solution descend_everywhere(const Geometry& geometry, const Element& e, const Point& x, bool thorough) {
  const Series map = series(geometry, e);
  const int count = sample_count(e);
  double gap[MAX_SAMPLES];
  NO_UNROLL for (int n = 0; n < count; ++n) {
    if (e.shape == TWISTED) gap[n] = sample_gap(stored_samples(geometry, e), n, x);
    else gap[n] = length(position(map, sample_ref(e, n)) - x);
  }
  Solution best = {Ref{}, infinity(), 0};
  NO_UNROLL for (int n = 0; n < count; ++n) {
    bool lowest = true;
    int stride = 1;
    FOR(a, RDIM) {
      const int place = n / stride % e.samples[a];
      // A twisted element's face may have a minimum that the lattice's next layer hides.
      if (!(thorough && place % (e.samples[a] - 1) == 0))
        lowest &= (place == 0 || gap[n] < gap[n - stride]) && (place == e.samples[a] - 1 || gap[n] <= gap[n + stride]);
      stride *= e.samples[a];
    }
    if (!lowest) continue;
    const Solution found = descend(map, x, sample_ref(e, n));
    best.iterations += found.iterations;
    if (found.distance < best.distance) best.r = found.r, best.distance = found.distance;
  }
  return best;
}

// The closest point of the element. Without `anywhere`, x is taken to be within the element's boxes.
OUTLINE Solution project(const Geometry& geometry, const Element& e, const Point& x, bool anywhere) {
  const Series map = series(geometry, e);
  Ref r = first_guess(geometry, e, x);
  Tangents inverse = {};
  double iterations = 0;
  Ref inverted = r;
  if (invert(map, x, inverted, inverse, iterations, RDIM == DIM)) {
    r = clamp(inverted, 1);
    if (within(inverted, 1 + e.rounding)) return {r, length(x - position(map, r)), int(iterations)};
  }
  Solution best = descend(map, x, r);
  best.iterations += iterations;
  if (best.distance > e.crack && (e.shape == TWISTED || (anywhere && e.shape == CURVED))) {
    const Solution other = descend_everywhere(geometry, e, x, anywhere && e.shape == TWISTED);
    best.iterations += other.iterations;
    if (other.distance < best.distance) best.r = other.r, best.distance = other.distance;
  }
  return best;
}
