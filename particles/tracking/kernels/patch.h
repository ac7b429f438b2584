// The geometry of a Patch: a boundary face as a Chebyshev series in its own axes, and its nearest point to another.
#pragma once
#include "tracking/kernels/domain.h"

constexpr int FACE_DIM = DIM - 1;
constexpr int HEIGHT = DIM - 1;  // the patch's axis that points into the fluid
constexpr int LATTICE = 5;       // points a direction; as in struct Patch
constexpr int LATTICE_POINTS = DIM == 2 ? LATTICE : LATTICE * LATTICE;

constexpr double FOOT_SETTLED = 1e-6;  // a last Newton step this short is taken linearly, which errs by its square
constexpr int MAX_FOOT_STEPS = 30;     // two or three are usual
constexpr double FOOT_DAMPING = 0.75;  // the longest step shrinks by this each time, so that the search cannot cycle
constexpr double NEAR_FOCUS = 0.01;    // with less than this left of the metric, a point is at the wall's centre of curvature

// Neighbouring faces miss each other by rounding. An edge that stands out by less than this many skins is no edge.
constexpr double SEAM = 1.5;

typedef Vector<FACE_DIM> FaceRef;
typedef Matrix<FACE_DIM, FACE_DIM> Form;

struct PatchPoint {
  Point x;
  Matrix<FACE_DIM, DIM> tangents;
  Point second[2 * FACE_DIM - 1];  // entry a + b is the derivative along a and b
};

INLINE Point to_patch(const Patch& patch, const Point& x) { return patch.frame * (x - patch.origin); }

INLINE FaceRef lattice_ref(int n) {
  FaceRef at;
  FOR(a, FACE_DIM) at[a] = 2.0 * (a ? n / LATTICE : n % LATTICE) / (LATTICE - 1) - 1;
  return at;
}

// T_k(x) and its first two derivatives.
struct Basis {
  double of[TERMS][3];
  INLINE Basis(double x, int count) : of{{1, 0, 0}, {x, 1, 0}} {
    NO_UNROLL for (int k = 2; k < count; ++k) {
      FOR(d, 3) of[k][d] = 2 * x * of[k - 1][d] - of[k - 2][d] + (d ? 2 * d * of[k - 1][d - 1] : 0);
    }
  }
};

OUTLINE PatchPoint patch_point(const Patch& patch, const FaceRef& at) {
  const Basis along(at[0], patch.terms[0]), across(at[FACE_DIM - 1], patch.terms[1]);
  Coefficient sum[3][3] = {};  // by the number of derivatives along and across
  NO_UNROLL for (int j = 0; j < patch.terms[1]; ++j) {
    Coefficient line[3] = {};
    NO_UNROLL for (int i = 0; i < patch.terms[0]; ++i) {
      FOR(d, 3) line[d] = scaled_add(along.of[i][d], load<LANES>(patch.coefficients[j][i]), line[d]);
    }
    FOR(d, 3) FOR(k, 3 - d) sum[d][k] = scaled_add(across.of[j][k], line[d], sum[d][k]);
  }
  PatchPoint point;
  point.x = to_point(sum[0][0]);
  FOR(a, FACE_DIM) point.tangents[a] = to_point(sum[1 - a][a]);
  FOR(k, 2 * FACE_DIM - 1) point.second[k] = to_point(sum[2 - k][k]);
  return point;
}

// Of unit length, into the fluid.
INLINE Point normal_of(const Patch& patch, const PatchPoint& point) {
#if DIM == 2
  return patch.handedness * unit(Point{{-point.tangents[0][1], point.tangents[0][0]}});
#else
  return patch.handedness * unit(cross(point.tangents[0], point.tangents[1]));
#endif
}

// The second derivatives of dot(direction, x).
INLINE Form bend_towards(const PatchPoint& point, const Point& direction) {
  Form bend;
  FOR(a, FACE_DIM) FOR(b, FACE_DIM) bend[a][b] = dot(point.second[a + b], direction);
  return bend;
}

// Of half the squared distance to point.x + offset; or the metric alone, where that Hessian is hardly positive.
INLINE Form distance_hessian(const PatchPoint& point, const Point& offset) {
  Form metric = gram(point.tangents), hessian = bend_towards(point, offset);
  FOR(a, FACE_DIM) metric[a][a] += 16 * EPSILON * (metric[0][0] + metric[FACE_DIM - 1][FACE_DIM - 1]);  // an edge may be collapsed
  FOR(a, FACE_DIM) hessian[a] = metric[a] - hessian[a];
  return hessian[0][0] > 0 && determinant(hessian) > NEAR_FOCUS * determinant(metric) ? hessian : metric;
}

// The step in [lower, upper] that minimises step.hessian.step / 2 - slope.step: the free one, or the best on a side.
INLINE FaceRef bounded_step(const Form& hessian, const FaceRef& slope, const FaceRef& lower, const FaceRef& upper) {
  FaceRef best = dual(hessian) * slope;
  bool free = true;
  FOR(a, FACE_DIM) free &= lower[a] <= best[a] && best[a] <= upper[a];
  if (free) return best;
  double best_gain = -infinity();
  FOR(side, 2 * FACE_DIM) {
    const int a = side / 2, b = FACE_DIM - 1 - a;
    FaceRef step;
    step[a] = side & 1 ? upper[a] : lower[a];
    if (b != a) step[b] = clamp((slope[b] - hessian[a][b] * step[a]) / hessian[b][b], lower[b], upper[b]);
    const double gain = dot(slope - 0.5 * (hessian * step), step);
    best = gain > best_gain ? step : best;
    best_gain = most(best_gain, gain);
  }
  return best;
}

// The patch's nearest point to some x.
struct Foot {
  FaceRef at;
  PatchPoint point;
  double distance;
  Point away;    // of unit length, towards x
  bool on_edge;  // and so `away` is not the patch's normal
};

INLINE FaceRef nearest_of_lattice(const Patch& patch, const Point& x) {
  int nearest = 0;
  double shortest = infinity();
  NO_UNROLL for (int n = 0; n < LATTICE_POINTS; ++n) {
    const double squared = dot(x - patch.lattice[n], x - patch.lattice[n]);
    nearest = squared < shortest ? n : nearest;
    shortest = least(shortest, squared);
  }
  return lattice_ref(nearest);
}

OUTLINE Foot foot_of(const Patch& patch, const Point& x) {
  Foot foot;
  PatchPoint& point = foot.point;
  FaceRef step = {};
  foot.at = nearest_of_lattice(patch, x);
  double longest = 1;
  NO_UNROLL for (int left = MAX_FOOT_STEPS; left--; longest *= FOOT_DAMPING) {
    point = patch_point(patch, foot.at);
    FaceRef lower, upper;
    FOR(a, FACE_DIM) lower[a] = most(-longest, -1 - foot.at[a]);
    FOR(a, FACE_DIM) upper[a] = least(longest, 1 - foot.at[a]);
    step = bounded_step(distance_hessian(point, x - point.x), point.tangents * (x - point.x), lower, upper);
    foot.at += step;
    if (largest(step) < FOOT_SETTLED) break;
  }
  point.x += step * point.tangents;
  FOR(a, FACE_DIM) FOR(b, FACE_DIM) point.tangents[a] += step[b] * point.second[a + b];

  const Point offset = x - point.x, normal = normal_of(patch, point);
  foot.distance = length(offset);
  foot.on_edge = !(foot.distance - dot(offset, normal) < SEAM * patch.skin);
  foot.away = foot.on_edge ? unit(offset) : normal;
  return foot;
}

// False only if the line between two points, in the patch's axes, surely stays further from it than `range`.
INLINE bool may_come_within(const Patch& patch, const Point& from, const Point& to, double range) {
  FOR(c, DIM) {
    if (least(from[c], to[c]) > patch.upper[c] + range || most(from[c], to[c]) < patch.lower[c] - range) return false;
  }
  // The height over the bowl is a parabola along the line, and changes only so much within `range` of it.
  const Point from_slope = patch.bowl * from, to_slope = patch.bowl * to;
  const double from_height = from[HEIGHT] - 0.5 * dot(from, from_slope), to_height = to[HEIGHT] - 0.5 * dot(to, to_slope);
  const double steepest = root(1 + most(dot(from_slope, from_slope), dot(to_slope, to_slope)));
  const double margin = fabs(dot(to - from, to_slope - from_slope)) / 8 + range * (steepest + 0.5 * patch.bowl_norm * range);
  return least(from_height, to_height) <= patch.above + margin && most(from_height, to_height) >= patch.below - margin;
}

// Calls `visit(patch)` for the patches that may be within `range` of an element, until it returns false.
template <class Visit> INLINE bool for_patches_near(const Domain& domain, int element, double range, Visit visit) {
  NO_UNROLL for (int n = domain.first_neighbour[element]; n < domain.first_neighbour[element + 1]; ++n) {
    if (domain.neighbours[n].gap > range) break;
    if (!visit(domain.patches[domain.neighbours[n].patch])) return false;
  }
  return true;
}

// Whether no wall can matter to the part in this element of a path.
INLINE bool clear_of_walls(const Domain& domain, int element, const Point& x, const Point& target, double range) {
  return !(range > 0) || for_patches_near(domain, element, range, [&](const Patch& patch) {
    return !may_come_within(patch, to_patch(patch, x), to_patch(patch, target), range + patch.skin);
  });
}
