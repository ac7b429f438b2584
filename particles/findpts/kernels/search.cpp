// Finding points among one rank's elements.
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

INLINE Candidates candidates(const Grid& grid, const Point& x) {
  i64 cell = 0;
  FOR(k, DIM) {
    const int c = DIM - 1 - k;
    const double* edges = grid.edges[c];
    if (!(edges[0] <= x[c] && x[c] <= edges[grid.cells[c]])) return {0, 0};
    int first = 0;
    for (int count = grid.cells[c]; count > 1; count -= count / 2) first += edges[first + count / 2] <= x[c] ? count / 2 : 0;
    cell = cell * grid.cells[c] + first;
  }
  return {grid.start[cell], grid.start[cell + 1]};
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
INLINE bool is_deep(const Element& e, const Ref& r) {
  bool deep = true;
  FOR(a, RDIM) deep &= fabs(r[a]) < 1 - 8 * e.slack[a];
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

// First pass, in the points' own order. Settles those in affine elements and those in no box. For the rest
// it names the likeliest element in `first`, so that they can be grouped and each element be read once.
// A point with a valid element in `hinted` keeps that and its reference coordinates as its start.
KERNEL(nominate, Geometry geometry, Grid grid, const Point* points, const int* hinted, Results results, int* first) {
  FOR_EACH(i) {
    const Point x = points[i];
    const int hint = hinted && 0 <= hinted[i] && hinted[i] < geometry.count && within(results.ref[i], 1) ? hinted[i] : -1;
    int best = -1;
    double lowest = infinity();
    Ref r;
    const auto settles = [&](int element) {
      const Element& e = geometry.elements[element];
      if (!holds(geometry.boxes[element].lower, geometry.boxes[element].upper, x)) return false;
      const Point framed = e.frame * (x - e.center);
      if (!holds(e.lower, e.upper, framed)) return false;
      FOR(a, RDIM) r[a] = framed[a];
      const bool settled = RDIM == DIM && e.shape == AFFINE && is_deep(e, r);
      if (settled || largest(r) < lowest) best = element, lowest = largest(r);
      return settled;
    };
    bool settled = hint >= 0 && settles(hint);
    if (best < 0 || geometry.elements[best].shape == AFFINE) {
      for (Candidates list = settled ? Candidates{0, 0} : candidates(grid, x); list.begin < list.end && !settled;)
        settled = settles(grid.members[list.begin++]);
    }
    first[i] = settled ? -1 : best;
    if (settled) store(results, i, INTERIOR, best, {r, 0, 0});
    else if (best < 0) Verdict().report(geometry, results, i);
    else if (best != hint) results.ref[i] = filled<RDIM>(not_a_number());
  }
}

// Whether x is beyond doubt in this element. A NaN in `solution.r` asks for a cold start.
INLINE bool claims(const Geometry& geometry, int element, const Point& x, Solution& solution) {
  const Element& e = geometry.elements[element];
  const Series map = series(geometry, e);
  const Point offset = x - e.center;
  if (!finite(solution.r)) solution.r = first_guess(geometry, e, offset);
  Tangents inverse;
  if (!invert(map, offset, solution.r, inverse, solution.iterations) || !is_deep(e, solution.r)) return false;
  solution.distance = RDIM == DIM ? 0 : length(offset - position(map, solution.r));
  return solution.distance <= e.crack;
}

// Second pass, over the unsettled points grouped by `first`.
KERNEL(resolve, Geometry geometry, Grid grid, const Point* points, const int* order, const int* first, Results results) {
  FOR_EACH(n) {
    const int i = order[n], ahead = order[least(n + 4, ITEM_COUNT - 1)];
    prefetch(points + ahead), prefetch(first + ahead), prefetch(results.ref + ahead);
    const Point x = points[i];
    Solution solution = {results.ref[i], 0, 0};
    int element = first[i];
    bool settled = claims(geometry, element, x, solution);
    const Candidates list = settled ? Candidates{0, 0} : candidates(grid, x);
    for (i64 k = list.begin; k < list.end && !settled; ++k) {
      element = grid.members[k];
      solution.r = filled<RDIM>(not_a_number());
      settled = element != first[i] && in_boxes(geometry, element, x) && claims(geometry, element, x, solution);
    }
    if (settled) {
      store(results, i, INTERIOR, element, solution);
      continue;
    }
    // On a face, outside, or hard to invert. Each element's answer here depends on that element alone.
    Verdict verdict;
    verdict.solution.iterations = solution.iterations;
    for (i64 k = list.begin; k < list.end; ++k)
      if (in_boxes(geometry, grid.members[k], x)) verdict.consider(geometry, results, grid.members[k], x, false);
    verdict.report(geometry, results, i);
  }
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
