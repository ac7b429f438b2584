// Work on nodal fields [element][component][node]. A node is numbered element * per_element + node.
#include "backend/kernels/algebra.h"

typedef Vector<DIM> Point;
typedef Matrix<DIM, DIM> Square;

constexpr int MAX_COMPONENTS = 3;  // of a Gaussian sum

INLINE i64 place(i64 node, int component, int components, int per_element) {
  return (node / per_element * components + component) * per_element + node % per_element;
}

KERNEL(take_nodes, const double* field, int components, int per_element, const i64* nodes, double* rows) {
  FOR_EACH(i) {
    for (int c = 0; c < components; ++c) rows[i * components + c] = field[place(nodes[i], c, components, per_element)];
  }
}

KERNEL(put_nodes, double* field, int components, int per_element, const i64* nodes, const double* rows) {
  FOR_EACH(i) {
    for (int c = 0; c < components; ++c) field[place(nodes[i], c, components, per_element)] = rows[i * components + c];
  }
}

// Item i is one point of the mesh, whose copies are members[start[i]] to members[start[i + 1]]. Each gets the
// sum of all. A negative member is another rank's, in the row -1 - member of `guests`.
KERNEL(sum_copies, double* field, int components, int per_element, const i64* start, const i64* members, double* guests) {
  FOR_EACH(i) {
    for (int c = 0; c < components; ++c) {
      double sum = 0;
      for (int pass = 0; pass < 2; ++pass) {
        for (i64 k = start[i]; k < start[i + 1]; ++k) {
          const i64 member = members[k];
          double& value = member < 0 ? guests[(-1 - member) * components + c] : field[place(member, c, components, per_element)];
          if (pass == 0) sum += value;
          else value = sum;
        }
      }
    }
  }
}

// Multiplies a vector field at the listed nodes by their matrices, or by the transposes.
KERNEL(turn_nodes, double* field, int per_element, const i64* nodes, const Square* turns, int transposed) {
  FOR_EACH(i) {
    Point given;
    FOR(c, DIM) given[c] = field[place(nodes[i], c, DIM, per_element)];
    const Point turned = transposed ? given * turns[i] : turns[i] * given;
    FOR(c, DIM) field[place(nodes[i], c, DIM, per_element)] = turned[c];
  }
}

// Equal cubic cells, numbered with x varying fastest, and the Gaussian that is summed over them.
struct Cells {
  Point lower;
  double size;
  double width;  // the standard deviation
  double reach;  // where it is cut off
  i64 count[3];
};  // shared

INLINE i64 cell_along(const Cells& cells, int axis, double x) {
  return i64(clamp((x - cells.lower[axis]) / cells.size, 0, cells.count[axis] - 1));
}

KERNEL(cell_keys, Cells cells, const Point* points, int* keys) {
  FOR_EACH(i) {
    i64 key = 0;
    for (int axis = DIM - 1; axis >= 0; --axis) key = key * cells.count[axis] + cell_along(cells, axis, points[i][axis]);
    keys[i] = int(key);
  }
}

// At each target, the sum of the sources' values times the Gaussian of the distance. The sources are sorted by
// cell. The Gaussian is scaled, and lowered to meet zero at its reach, so that no rounding can make it jump.
KERNEL(gaussian_sums, Cells cells, const i64* start, const Point* sources, const double* values, int components,
       const Point* targets, double* sums) {
  const double steepness = 0.5 / (cells.width * cells.width);
  FOR_EACH(i) {
    const Point target = targets[i];
    i64 first[3] = {}, last[3] = {};
    FOR(axis, DIM) {
      first[axis] = cell_along(cells, axis, target[axis] - cells.reach);
      last[axis] = cell_along(cells, axis, target[axis] + cells.reach);
    }
    double sum[MAX_COMPONENTS] = {};
    for (i64 z = first[2]; z <= last[2]; ++z) {
      for (i64 y = first[1]; y <= last[1]; ++y) {
        const i64 row = (z * cells.count[1] + y) * cells.count[0];
        for (i64 k = start[row + first[0]]; k < start[row + last[0] + 1]; ++k) {
          const Point gap = sources[k] - target;
          const double inside = cells.reach * cells.reach - dot(gap, gap);
          if (!(inside > 0)) continue;
          const double weight = exp_minus_one(steepness * inside);
          FOR(c, MAX_COMPONENTS) if (c < components) sum[c] += weight * values[k * components + c];
        }
      }
    }
    FOR(c, MAX_COMPONENTS) if (c < components) sums[i * components + c] = sum[c];
  }
}
