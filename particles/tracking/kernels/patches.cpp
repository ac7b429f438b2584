// Makes patches of boundary faces, and measures how near elements and seeds are to them. Runs on the host.
#include "tracking/kernels/patch.h"
#include "tracking/kernels/walk.h"

// Bounds come from samples, two a term, and grow by these shares of their extent for what lies between samples.
constexpr double BOX_MARGIN = 0.03, BOWL_MARGIN = 0.25;
constexpr double LEAST_SKIN = 1e-10;    // of the element's size; some thousands of times the rounding of a distance
constexpr double LEAST_STRIDE = 1e-3;   // likewise; bounds the work on a face that is nearly a line

// The axis of the element that is the face's k-th. In 2D the second is the element's third, with one term.
INLINE int face_axis(int face, int k) { return k + (k >= axis_of(face)); }

INLINE void choose_axes(const Series& map, const Element& e, int face, Patch& patch) {
  Site centre = {};
  put_on(face, centre.r);
  evaluate(map, centre);
  patch.origin = e.center + centre.x;
  patch.frame[0] = unit(dual(centre.inverse)[face_axis(face, 0)]);
  patch.frame[HEIGHT] = -1 * normal_at(centre, face);
#if DIM == 3
  patch.frame[1] = cross(patch.frame[HEIGHT], patch.frame[0]);
#endif
}

// On a face, each polynomial of the axis across it is 1 or -1.
INLINE void restrict_series(const Series& map, const Element& e, int face, Patch& patch) {
  const int strides[3] = {LANES, map.stride[0], map.stride[1]};
  FOR(k, 2) patch.terms[k] = map.terms[face_axis(face, k)];
  for (int j = 0; j < patch.terms[1]; ++j) {
    for (int i = 0; i < patch.terms[0]; ++i) {
      const double* column = map.coefficients + i * strides[face_axis(face, 0)] + j * strides[face_axis(face, 1)];
      Point sum = i + j ? Point{} : e.center - patch.origin;
      for (int k = 0; k < map.terms[axis_of(face)]; ++k)
        sum += (k & 1 ? sign_of(face) : 1) * to_point(load<LANES>(column + k * strides[axis_of(face)]));
      FOR(c, DIM) patch.coefficients[j][i][c] = dot(patch.frame[c], sum);
    }
  }
}

// The quadric that has the patch's curvature at its centre, and the stride, from the lengths of its axes there.
INLINE void fit_centre(const Element& e, Patch& patch) {
  const PatchPoint centre = patch_point(patch, FaceRef{});
  patch.handedness = 1;
  patch.handedness = normal_of(patch, centre)[HEIGHT] > 0 ? 1 : -1;
  const Form bend = bend_towards(centre, normal_of(patch, centre));
  const Matrix<FACE_DIM, DIM> rates = dual(centre.tangents);
  FOR(a, FACE_DIM) FOR(b, FACE_DIM) FOR(c, FACE_DIM) patch.bowl[c] += bend[a][b] * rates[a][c] * rates[b];
  FOR(c, FACE_DIM) patch.bowl_norm = hypot(patch.bowl_norm, length(patch.bowl[c]));
  patch.stride = e.size;
  FOR(a, FACE_DIM) {
    if (patch.terms[a] > 2) patch.stride = least(patch.stride, 2 * length(centre.tangents[a]) / (patch.terms[a] - 1));
  }
  patch.stride = most(patch.stride, LEAST_STRIDE * e.size);
}

INLINE void bound(Patch& patch) {
  const double pi = acos(-1.0);
  const int intervals[2] = {2 * patch.terms[0], DIM == 3 ? 2 * patch.terms[1] : 0};
  for (int j = 0; j <= intervals[1]; ++j) {
    for (int i = 0; i <= intervals[0]; ++i) {
      FaceRef at;
      FOR(a, FACE_DIM) at[a] = cos(pi * (a ? j : i) / intervals[a]);
      const Point x = patch_point(patch, at).x;
      const double height = x[HEIGHT] - 0.5 * dot(x, patch.bowl * x);
      FOR(c, DIM) patch.lower[c] = least(patch.lower[c], x[c]);
      FOR(c, DIM) patch.upper[c] = most(patch.upper[c], x[c]);
      patch.below = least(patch.below, height);
      patch.above = most(patch.above, height);
    }
  }
  const Point margin = BOX_MARGIN * (patch.upper - patch.lower) + filled<DIM>(patch.skin);
  const double bowl_margin = BOWL_MARGIN * (patch.above - patch.below) + patch.skin;
  patch.lower -= margin;
  patch.upper += margin;
  patch.below -= bowl_margin;
  patch.above += bowl_margin;
}

// A face is element * FACES + its number. The patches come zeroed.
KERNEL(describe_patches, Geometry geometry, const i64* faces, Patch* patches) {
  FOR_EACH(n) {
    const Element& e = geometry.elements[faces[n] / FACES];
    const Series map = series(geometry, e);
    const int face = faces[n] % FACES;
    Patch& patch = patches[n];
    patch.skin = most(e.crack, LEAST_SKIN * e.size);
    choose_axes(map, e, face, patch);
    restrict_series(map, e, face, patch);
    fit_centre(e, patch);
    bound(patch);
    for (int k = 0; k < LATTICE_POINTS; ++k) patch.lattice[k] = patch_point(patch, lattice_ref(k)).x;
  }
}

// The points middle + c * half_edges, for c between -1 and 1.
struct Parallelepiped {
  Point middle;
  Square half_edges;
};

INLINE Parallelepiped box_of(const Point& origin, const Square& frame, const Point& lower, const Point& upper) {
  Square edges = dual(frame);
  const Point middle = origin + (0.5 * (lower + upper)) * edges;
  FOR(c, DIM) edges[c] = 0.5 * (upper[c] - lower[c]) * edges[c];
  return {middle, edges};
}

INLINE double gap_along(const Point& axis, const Parallelepiped& a, const Parallelepiped& b) {
  double gap = fabs(dot(axis, a.middle - b.middle));
  FOR(c, DIM) gap -= fabs(dot(axis, a.half_edges[c])) + fabs(dot(axis, b.half_edges[c]));
  return gap;
}

// For pairs of an element and a patch, a distance that they surely keep: the widest gap between their boxes.
KERNEL(measure_gaps, Geometry geometry, const Patch* patches, const i64* element, const i64* patch, double* gaps) {
  FOR_EACH(n) {
    const Element& e = geometry.elements[element[n]];
    const Patch& p = patches[patch[n]];
    const Parallelepiped ours = box_of(e.center, e.frame, e.lower, e.upper), theirs = box_of(p.origin, p.frame, p.lower, p.upper);
    gaps[n] = 0;
    FOR(c, DIM) gaps[n] = most(gaps[n], most(gap_along(unit(e.frame[c]), ours, theirs), gap_along(p.frame[c], ours, theirs)));
  }
}

// Whether each point is nearer to a solid wall than its reach, by more than rounding.
KERNEL(find_overlaps, Domain domain, const int* element, const Point* x, const double* reach, int* overlaps) {
  FOR_EACH(n) {
    overlaps[n] = !for_patches_near(domain, element[n], reach[n], [&](const Patch& patch) {
      const Point local = to_patch(patch, x[n]);
      if (!patch.solid || !may_come_within(patch, local, local, reach[n])) return true;
      return foot_of(patch, local).distance >= reach[n] - patch.skin;
    });
  }
}
