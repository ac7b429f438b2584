// Finding points among one rank's elements.
#include "findpts/kernels/gang.h"
#include "findpts/kernels/newton.h"

// CONTESTED is INTERIOR, but so near a face (or off a surface) that another element may claim the point too.
enum Code { INTERIOR, BORDER, NOT_FOUND, CONTESTED };

struct Grid {
  const double* edges[DIM];  // cells[c] + 1 of them along coordinate c
  const i64* start;          // of each cell's list in `members`
  const int* members;
  int cells[4];
};  // shared

struct Results {
  int* code;
  int* element;
  Ref* ref;
  double* distance;
  int* iterations;  // may be null
  double absolute;  // a point this close to a surface is on it
  double relative;  // likewise, as a fraction of the element's size
};  // shared

struct Candidates {
  i64 begin, end;
};

// The cell's number, or -1 outside the grid.
INLINE int cell_of(const Grid& grid, const Point& x) {
  int cell = 0;
  FOR(k, DIM) {
    const int c = DIM - 1 - k;
    const double* edges = grid.edges[c];
    if (!(edges[0] <= x[c] && x[c] <= edges[grid.cells[c]])) return -1;
    int first = 0;
    for (int count = grid.cells[c]; count > 1; count -= count / 2) first += (edges[first + count / 2] <= x[c]) * (count / 2);
    cell = cell * grid.cells[c] + first;
  }
  return cell;
}

INLINE Candidates candidates(const Grid& grid, int cell) {
  return cell < 0 ? Candidates{0, 0} : Candidates{grid.start[cell], grid.start[cell + 1]};
}

INLINE bool holds(const Point& lower, const Point& upper, const Point& x) {
  bool inside = true;
  FOR(c, DIM) inside &= (lower[c] <= x[c]) & (x[c] <= upper[c]);
  return inside;
}

INLINE bool in_boxes(const Geometry& geometry, int element, const Point& x) {
  const Element& e = geometry.elements[element];
  return holds(geometry.boxes[element].lower, geometry.boxes[element].upper, x) &&
         holds(e.lower, e.upper, e.frame * (x - e.center));
}

// Further inside than any crack or overlap between elements reaches.
template <class T> INLINE auto is_deep(const Element& e, const RefOf<T>& r) {
  auto deep = finite(r);
  FOR(a, RDIM) deep &= magnitude(r[a]) < 1 - 8 * e.slack[a];
  return deep;
}

INLINE void store(const Results& results, i64 i, int code, int element, const Solution& solution) {
  results.code[i] = code, results.element[i] = element;
  results.ref[i] = solution.r, results.distance[i] = solution.distance;
  if (results.iterations) results.iterations[i] = solution.iterations;
}

// The best answer so far: INTERIOR wins, then the least distance, then the lowest global id.
struct Verdict {
  int code = NOT_FOUND, element = -1;
  Solution solution = {filled<RDIM>(not_a_number()), infinity(), 0};

  INLINE void consider(const Geometry& geometry, const Results& results, int candidate, const Point& x, bool anywhere) {
    const Element& e = geometry.elements[candidate];
    Solution found = project(geometry, e, x - e.center, anywhere);
    const double near = RDIM == DIM ? e.crack : most(e.crack, most(results.absolute, results.relative * e.size));
    const int its_code = largest(found.r) < 1 - e.rounding && found.distance <= near ? INTERIOR : BORDER;
    if (RDIM == DIM && its_code == INTERIOR) found.distance = 0;
    solution.iterations = found.iterations += solution.iterations;
    const bool wins = its_code != code && !(anywhere && code != NOT_FOUND) ? its_code < code
                      : found.distance != solution.distance              ? found.distance < solution.distance
                      : its_code != code                                 ? its_code < code
                                                                         : geometry.ids[candidate] < geometry.ids[element];
    if (wins) code = its_code, element = candidate, solution = found;
  }

  INLINE void report(const Geometry& geometry, const Results& results, i64 i) const {
    const bool contested = code == INTERIOR && (RDIM < DIM || !is_deep(geometry.elements[element], solution.r));
    store(results, i, contested ? CONTESTED : code, element, solution);
  }
};

// Each point's cell, and the band of 2^shift cells that it is in.
KERNEL(find_cells, Grid grid, const Point* points, int shift, int* cell, int* band) {
  FOR_EACH(i) cell[i] = cell_of(grid, points[i]), band[i] = cell[i] >> shift;
}

// The element that is likeliest to hold a point, of those looked at.
struct Nominee {
  int element = -1;
  double depth = infinity();
  bool settled = false;  // beyond doubt, at `r`
  Ref r;

  INLINE void consider(const Geometry& geometry, int candidate, const Point& x) {
    if (!holds(geometry.boxes[candidate].lower, geometry.boxes[candidate].upper, x)) return;
    const Element& e = geometry.elements[candidate];
    const Point framed = e.frame * (x - e.center);
    if (!holds(e.lower, e.upper, framed)) return;
    FOR(a, RDIM) r[a] = framed[a];
    settled = RDIM == DIM && e.shape == AFFINE && is_deep(e, r);
    if (settled || largest(r) < depth) element = candidate, depth = largest(r);
  }
};

// First pass, in `order` if given. Settles the points in affine elements and those in no box. For the rest
// it names the likeliest element in `first`, so that they can be grouped and each element be read once.
// A point that is still near its element in `hinted` keeps its reference coordinates as its start.
KERNEL(nominate, Geometry geometry, Grid grid, const Point* points, const int* order, const int* cell, const int* hinted,
       Results results, int* first) {
  FOR_EACH(n) {
    const int i = order ? order[n] : n;
    if (order) {
      const int later = order[least(n + 8, ITEM_COUNT - 1)];
      prefetch(points + later), prefetch(cell + later), prefetch(first + later), prefetch(results.ref + later);
    }
    const Point x = points[i];
    const int hint = hinted && 0 <= hinted[i] && hinted[i] < geometry.count && within(results.ref[i], 1) ? hinted[i] : -1;
    Nominee best;
    if (hint >= 0) best.consider(geometry, hint, x);
    if (!best.settled && (best.element < 0 || geometry.elements[hint].shape == AFFINE)) {
      for (Candidates list = candidates(grid, cell ? cell[i] : cell_of(grid, x)); list.begin < list.end; ++list.begin) {
        best.consider(geometry, grid.members[list.begin], x);
        if (best.settled || best.depth < 0.8) break;  // so central that a better one is unlikely
      }
    }
    first[i] = best.settled ? -1 : best.element;
    if (best.settled) store(results, i, INTERIOR, best.element, {best.r, 0, 0});
    else if (best.element < 0) Verdict().report(geometry, results, i);
    else if (best.element != hint) results.ref[i] = filled<RDIM>(not_a_number());
  }
}

// Whether x is beyond doubt in this element. A NaN in r asks for a cold start.
template <class T>
INLINE auto claims(const Geometry& geometry, int element, const PointOf<T>& x, RefOf<T>& r, T& squared_gap, T& iterations) {
  const Element& e = geometry.elements[element];
  const Series map = series(geometry, e);
  const PointOf<T> offset = x - in_all_lanes<T>(e.center);
  if (in_any_lane(!finite(r))) r = choose(finite(r), r, first_guess(geometry, e, offset));
  TangentsOf<T> inverse = {};
  auto claimed = invert(map, offset, r, inverse, iterations, finite(offset));
  claimed &= is_deep(e, r);
  const PointOf<T> gap = RDIM == DIM ? PointOf<T>{} : offset - position(map, r);
  squared_gap = dot(gap, gap);
  claimed &= squared_gap <= e.crack * e.crack;
  return claimed;
}

// For a point that its likeliest element did not claim.
OUTLINE void ask_the_others(const Geometry& geometry, const Grid& grid, const Point& x, int first, double iterations,
                            const Results& results, i64 i) {
  const Candidates list = candidates(grid, cell_of(grid, x));
  for (i64 k = list.begin; k < list.end; ++k) {
    const int element = grid.members[k];
    Ref r = filled<RDIM>(not_a_number());
    double squared_gap;
    if (element != first && in_boxes(geometry, element, x) && claims(geometry, element, x, r, squared_gap, iterations))
      return store(results, i, INTERIOR, element, {r, root(squared_gap), int(iterations)});
  }
  // On a face, outside, or hard to invert. Each element's answer here depends on that element alone.
  Verdict verdict;
  verdict.solution.iterations = iterations;
  for (i64 k = list.begin; k < list.end; ++k)
    if (in_boxes(geometry, grid.members[k], x)) verdict.consider(geometry, results, grid.members[k], x, false);
  verdict.report(geometry, results, i);
}

template <class T>
OUTLINE void resolve_together(const Geometry& geometry, const Grid& grid, const Point* points, const Crew<T>& crew,
                              const Results& results) {
  RefOf<T> r = crew.gather(results.ref);
  T squared_gap, iterations = {};
  const auto claimed = claims(geometry, crew.element, crew.gather(points), r, squared_gap, iterations);
  for (int l = 0; l < crew.count; ++l) {
    const int i = crew.rows[l], used = lane(iterations, l);
    if (lane(claimed, l)) store(results, i, INTERIOR, crew.element, {in_lane(r, l), root(lane(squared_gap, l)), used});
    else ask_the_others(geometry, grid, points[i], crew.element, used, results, i);
  }
}

// Second pass, over the unsettled points grouped by `first`.
KERNEL(resolve, Geometry geometry, Grid grid, const Point* points, const int* order, const int* first, Results results) {
  const auto job = [&](const auto& crew) { resolve_together(geometry, grid, points, crew, results); };
  Gang<decltype(job)> gang = {job};
  FOR_EACH(n) {
    const int later = order[least(n + 16, ITEM_COUNT - 1)], soon = first[order[least(n + 8, ITEM_COUNT - 1)]];
    prefetch(points + later), prefetch(first + later), prefetch(results.ref + later);
    prefetch(results.code + later), prefetch(results.element + later), prefetch(results.distance + later);
    FOR(line, 4) prefetch((const char*)(geometry.elements + soon) + 64 * line);
    gang.add(order[n], first[order[n]], first[order[least(n + 1, ITEM_COUNT - 1)]]);
  }
  gang.finish();
}

INLINE double gap_to(const Box& box, const Point& x) {
  Point gap;
  FOR(c, DIM) gap[c] = most(0.0, most(box.lower[c] - x[c], x[c] - box.upper[c]));
  return length(gap);
}

INLINE double gap_to(const Element& e, const Point& x) {
  const Point framed = e.frame * (x - e.center);
  double gap = 0;
  FOR(a, DIM) gap = most(gap, most(e.lower[a] - framed[a], framed[a] - e.upper[a]) / length(e.frame[a]));
  return gap;
}

// The closest point within `radius`, through a complete binary tree of boxes: node k has children 2k and
// 2k + 1, and node `leaves + n` is the element `members[n]`, or -1.
KERNEL(find_closest, Geometry geometry, const Box* tree, const int* members, int leaves, const Point* points,
       const double* radius, Results results) {
  FOR_EACH(i) {
    const Point x = points[i];
    Verdict verdict;
    int stack[32], depth = finite(x);
    stack[0] = 1;
    while (depth) {
      const int node = stack[--depth];
      const double bound = least(radius[i], verdict.solution.distance);
      if (gap_to(tree[node], x) > bound) continue;
      if (node < leaves) {
        const bool right_first = gap_to(tree[2 * node + 1], x) < gap_to(tree[2 * node], x);
        stack[depth++] = 2 * node + !right_first;
        stack[depth++] = 2 * node + right_first;
      } else if (const int element = members[node - leaves]; element >= 0) {
        if (gap_to(geometry.elements[element], x) <= bound) verdict.consider(geometry, results, element, x, true);
      }
    }
    verdict.report(geometry, results, i);
  }
}

// The forward map.
KERNEL(evaluate, Geometry geometry, const int* element, const Ref* ref, Point* points, Tangents* tangents) {
  FOR_EACH(i) {
    const Element& e = geometry.elements[element[i]];
    points[i] = e.center + position(series(geometry, e), ref[i], tangents[i]);
  }
}

// Writes the cells that each box covers, given as first and last index along each coordinate, from start[i].
KERNEL(list_cells, const i64* lowest, const i64* highest, const i64* cells, const i64* start, i64* covered) {
  FOR_EACH(i) {
    const i64 *low = lowest + i * DIM, *high = highest + i * DIM;
    i64* out = covered + start[i];
    for (i64 z = DIM > 2 ? low[DIM - 1] : 0; z <= (DIM > 2 ? high[DIM - 1] : 0); ++z)
      for (i64 y = low[1]; y <= high[1]; ++y)
        for (i64 x = low[0]; x <= high[0]; ++x) *out++ = (z * cells[1] + y) * cells[0] + x;
  }
}
