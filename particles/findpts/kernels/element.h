// An element's map from reference to physical coordinates.
//
// The map is a Chebyshev series about the element's centre, cut in each direction where the rest is
// below the precision of the stored coordinates. So an affine, trilinear or extruded element costs only
// what it has, and the first terms of any element are a cheap model of it. A coefficient is (x, y, z),
// padded to a SIMD pack, and they lie [t][s][r].
//
// Constants: DIM coordinates, RDIM reference coordinates, at most TERMS terms a direction.
#pragma once
#include "backend/kernels/algebra.h"

template <class T> using PointOf = Vector<DIM, T>;
template <class T> using RefOf = Vector<RDIM, T>;
template <class T> using TangentsOf = Matrix<RDIM, DIM, T>;  // row a is dx/dr_a; its dual has the rows dr_a/dx
typedef PointOf<double> Point;
typedef RefOf<double> Ref;
typedef TangentsOf<double> Tangents;
typedef Matrix<DIM, DIM> Square;

constexpr int LANES = DIM == 2 ? 2 : 4;
constexpr int MODEL_TERMS = 4;  // the cheap model is cubic
constexpr int MAX_SAMPLES = 128;
typedef Pack<LANES> Coefficient;

enum Shape { AFFINE, CURVED, TWISTED };  // TWISTED: the centre's frame is no guide, so samples are stored

struct Element {
  Point center;
  Square frame;  // from x - center to the axes of the oriented box; for an affine element, to Ref
  int shape;
  int terms[3];
  i64 offset;      // of its coefficients; a twisted element's samples follow them
  Point lower;     // the oriented box, in the frame
  Point upper;
  Ref slack;       // how far, in each reference coordinate, rounding in the file may have moved a face
  double rounding; // the same for our own arithmetic
  double size;     // the longest edge of the axis-aligned box
  double crack;    // `slack` as a distance
  int samples[3];  // points a direction in the lattice of starts for Newton's method
  int tangled;     // the Jacobian changes sign or vanishes
};  // shared

struct Box {
  Point lower;
  Point upper;
};  // shared

struct Geometry {
  const Element* elements;
  const double* coefficients;
  const Box* boxes;
  const i64* ids;  // global, to break ties alike on any partition
  i64 count;
};  // shared

INLINE Point to_point(Coefficient pack) {
  Point x;
  FOR(c, DIM) x[c] = pack[c];
  return x;
}

INLINE Coefficient scaled_add(double weight, Coefficient term, Coefficient sum) {
  return multiply_add(splat<LANES>(weight), term, sum);
}

// T_k(x), and with SLOPE its derivative, for k < count.
template <int CAPACITY, bool SLOPE, class P> struct Chebyshev {
  P value[CAPACITY], slope[CAPACITY];
  INLINE Chebyshev(P x, int count) {
    const P twice = x + x, zero = {}, one = splat<LANES_OF<P>>(1);
    value[0] = one, value[1] = x, slope[0] = zero, slope[1] = one;
    FOR(j, CAPACITY - 2) {
      const int k = j + 2;
      if (k >= count) break;
      value[k] = multiply_add(twice, value[k - 1], zero - value[k - 2]);
      if (SLOPE) slope[k] = multiply_add(twice, slope[k - 1], value[k - 1] + value[k - 1] - slope[k - 2]);
    }
  }
};

struct Series {
  const double* coefficients;
  int terms[3], stride[2];  // strides between rows and between planes, in doubles
  double tolerance;         // for Newton's method; see `invert`
};

INLINE Series series(const Geometry& geometry, const Element& e, int limit = TERMS) {
  const int row = e.terms[0] * LANES;
  return {geometry.coefficients + e.offset,
          {least(e.terms[0], limit), least(e.terms[1], limit), least(e.terms[2], limit)},
          {row, row * e.terms[1]},
          e.shape == TWISTED ? 2e-16 : 2e-14};
}

INLINE bool has_cheaper_model(const Element& e) {
  return e.terms[0] * e.terms[1] * e.terms[2] > 2 * MODEL_TERMS * MODEL_TERMS * MODEL_TERMS;
}

// Sum factorisation with ROW terms along r, unrolled. Returns x - center. For one point a pack holds its
// coordinates; for a point in each lane they have a pack each. The sums are the same either way.
template <int ROW, bool SLOPE, class T>
INLINE PointOf<T> sum_rows(const Series& map, const RefOf<T>& r, TangentsOf<T>* tangents) {
  if constexpr (ROW < TERMS) {
    if (map.terms[0] > ROW) return sum_rows<ROW + 1, SLOPE>(map, r, tangents);
  }
  constexpr bool ALONE = LANES_OF<T> == 1 && !ON_GPU;  // a GPU thread has too few registers for all coordinates
  constexpr int W = ALONE ? LANES : LANES_OF<T>;
  typedef Pack<W> P;
  const auto spread = [&](int axis) {
    if constexpr (LANES_OF<T> == 1) return splat<W>(r[axis % RDIM]);
    else return r[axis % RDIM];
  };
  const auto term = [](const double* at) { return ALONE ? load<W>(at) : splat<W>(*at); };
  const int rows = RDIM > 1 ? map.terms[1] : 1, planes = RDIM > 2 ? map.terms[2] : 1;
  const Chebyshev<ROW, SLOPE, P> along_r(spread(0), ROW);
  const Chebyshev<TERMS, SLOPE, P> along_s(spread(1), rows), along_t(spread(2), planes);
  // A row's sum is one chain of dependent operations. With 32 registers, all coordinates' chains run side by side.
  constexpr int PACKS = ALONE ? 1 : DIM, TOGETHER = W == 8 ? PACKS : 1;
  PointOf<T> point;
  NO_UNROLL for (int first = 0; first < PACKS; first += TOGETHER) {
    P x[TOGETHER] = {}, x_r[TOGETHER] = {}, x_s[TOGETHER] = {}, x_t[TOGETHER] = {};
    NO_UNROLL for (int k = 0; k < planes; ++k) {
      const double* row = map.coefficients + k * map.stride[1] + first;
      P plane[TOGETHER] = {}, plane_r[TOGETHER] = {}, plane_s[TOGETHER] = {};
      NO_UNROLL for (int j = 0; j < rows; ++j, row += map.stride[0]) {
        P line[TOGETHER], line_r[TOGETHER];
        FOR(c, TOGETHER) {
          line_r[c] = term(row + LANES + c);
          line[c] = multiply_add(along_r.value[1], line_r[c], term(row + c));
        }
        FOR(i, ROW - 2) FOR(c, TOGETHER) {
          const P next = term(row + (i + 2) * LANES + c);
          line[c] = multiply_add(along_r.value[i + 2], next, line[c]);
          if (SLOPE) line_r[c] = multiply_add(along_r.slope[i + 2], next, line_r[c]);
        }
        FOR(c, TOGETHER) {
          plane[c] = multiply_add(along_s.value[j], line[c], plane[c]);
          if (SLOPE) plane_r[c] = multiply_add(along_s.value[j], line_r[c], plane_r[c]);
          if (SLOPE) plane_s[c] = multiply_add(along_s.slope[j], line[c], plane_s[c]);
        }
      }
      FOR(c, TOGETHER) {
        x[c] = multiply_add(along_t.value[k], plane[c], x[c]);
        if (SLOPE) x_r[c] = multiply_add(along_t.value[k], plane_r[c], x_r[c]);
        if (SLOPE) x_s[c] = multiply_add(along_t.value[k], plane_s[c], x_s[c]);
        if (SLOPE) x_t[c] = multiply_add(along_t.slope[k], plane[c], x_t[c]);
      }
    }
    FOR(c, TOGETHER) {
      const auto keep = [&](PointOf<T>& out, P sum) {
        if constexpr (ALONE) out = to_point(sum);
        else if constexpr (LANES_OF<T> == 1) out[first + c] = sum[0];
        else out[first + c] = sum;
      };
      keep(point, x[c]);
      if (SLOPE) FOR(a, RDIM) keep((*tangents)[a], a == 0 ? x_r[c] : a == 1 ? x_s[c] : x_t[c]);
    }
  }
  return point;
}

template <class T> OUTLINE PointOf<T> position(const Series& map, const RefOf<T>& r) {
  return sum_rows<2, false, T>(map, r, nullptr);
}

template <class T> OUTLINE PointOf<T> position(const Series& map, const RefOf<T>& r, TangentsOf<T>& tangents) {
  return sum_rows<2, true>(map, r, &tangents);
}

// The second derivatives of dot(direction, x): the curvature of the map, seen along one direction.
OUTLINE Matrix<RDIM, RDIM> curvature(const Series& map, const Ref& r, const Point& direction) {
  double basis[3][3][TERMS];  // [axis][derivative][term]
  FOR(a, 3) {
    const double x = r[a % RDIM];
    FOR(d, 3) basis[a][d][0] = d == 0, basis[a][d][1] = d == 0 ? x : d == 1;
    for (int k = 2; k < least(map.terms[a], TERMS); ++k)
      FOR(d, 3) basis[a][d][k] = 2 * x * basis[a][d][k - 1] - basis[a][d][k - 2] + (d ? 2 * d * basis[a][d - 1][k - 1] : 0);
  }
  Matrix<RDIM, RDIM> second = {};
  NO_UNROLL for (int k = 0; k < map.terms[2]; ++k) {
    NO_UNROLL for (int j = 0; j < map.terms[1]; ++j) {
      const double* row = map.coefficients + k * map.stride[1] + j * map.stride[0];
      Coefficient sums[3] = {};
      NO_UNROLL for (int i = 0; i < map.terms[0]; ++i)
        FOR(d, 3) sums[d] = scaled_add(basis[0][d][i], load<LANES>(row + i * LANES), sums[d]);
      double line[3];
      FOR(d, 3) line[d] = dot(direction, to_point(sums[d]));
      FOR(a, RDIM) FOR(b, RDIM)
        second[a][b] += line[(a == 0) + (b == 0)] * basis[1][(a == 1) + (b == 1)][j] * basis[2][(a == 2) + (b == 2)][k];
    }
  }
  return second;
}

// The first RDIM coordinates in the frame: exact for an affine element, else a first guess.
template <class T> INLINE RefOf<T> frame_ref(const Element& e, const PointOf<T>& offset) {
  RefOf<T> r;
  FOR(a, RDIM) r[a] = dot(in_all_lanes<T>(e.frame[a]), offset);
  return r;
}

INLINE int sample_count(const Element& e) { return e.samples[0] * e.samples[1] * e.samples[2]; }

INLINE const double* stored_samples(const Geometry& geometry, const Element& e) {
  return geometry.coefficients + e.offset + e.terms[0] * e.terms[1] * e.terms[2] * LANES;
}

INLINE Ref sample_ref(const Element& e, int sample) {
  Ref r;
  FOR(a, RDIM) {
    r[a] = 2.0 * (sample % e.samples[a]) / (e.samples[a] - 1) - 1;
    sample /= e.samples[a];
  }
  return r;
}
