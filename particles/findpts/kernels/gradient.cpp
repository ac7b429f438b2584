// The chain rule, from derivatives along the reference coordinates to derivatives in space.
#include "findpts/kernels/element.h"
#include "findpts/kernels/gang.h"

// In place. `gradient` is [point][component], and holds the derivatives along r, s, t in its first entries.
// On a surface the result is the gradient within it. Points are chosen as in `interpolate`.
KERNEL(chain_rule, Geometry geometry, const int* order, const int* owner, int rank, const int* element, const Ref* ref,
       int components, double* gradient) {
  const auto apply = [&](i64 row, const Tangents& inverse) {
    Point* slopes = (Point*)gradient + row * components;
    NO_UNROLL for (int c = 0; c < components; ++c) {
      Ref along;
      FOR(a, RDIM) along[a] = slopes[c][a];
      slopes[c] = along * inverse;
    }
  };
  const auto curved = [&](const auto& crew) {
    const auto r = crew.gather(ref);
    TangentsOf<decltype(dot(r, r))> tangents;
    position(series(geometry, geometry.elements[crew.element]), r, tangents);
    const auto inverses = dual(tangents);
    NO_UNROLL for (int l = 0; l < crew.count; ++l) {
      Tangents inverse;
      FOR(a, RDIM) inverse[a] = in_lane(inverses[a], l);
      apply(crew.rows[l], inverse);
    }
  };
  Gang<decltype(curved)> gang = {curved};
  FOR_EACH(n) {
    const int row = order ? order[n] : int(n);
    if ((owner && owner[row] != rank) || element[row] < 0) continue;
    const Element& e = geometry.elements[element[row]];
    if (e.shape == AFFINE) {
      Tangents inverse;
      FOR(a, RDIM) inverse[a] = e.frame[a];
      apply(row, inverse);
    } else {
      const i64 next = least(n + 1, ITEM_COUNT - 1);
      gang.add(row, element[row], element[order ? order[next] : next]);
    }
  }
  gang.finish();
}
