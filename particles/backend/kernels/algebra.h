// Vectors and matrices of up to three rows, by value.
//
// Their entries are doubles, or Lanes: one problem in each lane of a SIMD register. Code that is written
// for any T, with `?:` in place of branches, gives each lane the very bits that a double would get.
#pragma once

#define FOR(k, n) UNROLL for (int k = 0; k < (n); ++k)

constexpr double EPSILON = 2.220446049250313e-16;

template <class T> constexpr int LANES_OF = sizeof(T) / sizeof(double);
template <class T> INLINE T constant(double x) { return x - T{}; }
template <class T> INLINE T least(T a, T b) { return b < a ? b : a; }
template <class T> INLINE T most(T a, T b) { return b > a ? b : a; }
template <class T> INLINE T magnitude(T x) { return most(x, -x); }
INLINE double magnitude(double x) { return fabs(x); }
template <class T> INLINE T clamp(T x, double low, double high) { return least(most(x, constant<T>(low)), constant<T>(high)); }
INLINE double not_a_number() { return infinity() - infinity(); }

// As NumPy has them: a NaN goes through, and a remainder has the sign of the divisor.
template <class T> INLINE T minimum(T a, T b) { return a < b || a != a ? a : b; }
template <class T> INLINE T maximum(T a, T b) { return a > b || a != a ? a : b; }
template <class T> INLINE T signum(T x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
template <class T> INLINE T modulo(T a, T b) {
  const T rest = fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

// One lane of a number, or of a comparison of numbers.
template <class T> INLINE auto lane(const T& x, int l) {
  if constexpr (sizeof(T) <= sizeof(double)) return x;
  else return x[l];
}

template <class Mask> INLINE bool in_any_lane(Mask mask) {
  bool found = lane(mask, 0);
  FOR(l, LANES_OF<Mask> - 1) found |= bool(lane(mask, l + 1));
  return found;
}

template <int K, class T = double> struct Vector {
  typedef T Entry;
  T entry[K];
  INLINE T& operator[](int k) { return entry[k]; }
  INLINE const T& operator[](int k) const { return entry[k]; }
};

#define VECTORWISE template <int K, class T> INLINE
#define ENTRYWISE(expression) \
  Vector<K, T> out;           \
  FOR(k, K) out[k] = expression; \
  return out;

template <int K, class T = double> INLINE Vector<K, T> filled(double x) { ENTRYWISE(constant<T>(x)) }
VECTORWISE Vector<K, T> operator+(const Vector<K, T>& a, const Vector<K, T>& b) { ENTRYWISE(a[k] + b[k]) }
VECTORWISE Vector<K, T> operator-(const Vector<K, T>& a, const Vector<K, T>& b) { ENTRYWISE(a[k] - b[k]) }
VECTORWISE Vector<K, T> operator*(typename Vector<K, T>::Entry s, const Vector<K, T>& a) { ENTRYWISE(s * a[k]) }
VECTORWISE Vector<K, T> clamp(const Vector<K, T>& a, double reach) { ENTRYWISE(clamp(a[k], -reach, reach)) }
VECTORWISE void operator+=(Vector<K, T>& a, const Vector<K, T>& b) { a = a + b; }
VECTORWISE void operator-=(Vector<K, T>& a, const Vector<K, T>& b) { a = a - b; }

template <class Mask, int K, class T> INLINE Vector<K, T> choose(Mask mask, const Vector<K, T>& a, const Vector<K, T>& b) {
  ENTRYWISE(mask ? a[k] : b[k])
}

template <class T, int K> INLINE Vector<K, T> in_all_lanes(const Vector<K>& a) { ENTRYWISE(constant<T>(a[k])) }

VECTORWISE Vector<K> in_lane(const Vector<K, T>& a, int l) {
  Vector<K> out;
  FOR(k, K) out[k] = lane(a[k], l);
  return out;
}

VECTORWISE T dot(const Vector<K, T>& a, const Vector<K, T>& b) {
  T sum = a[0] * b[0];
  FOR(k, K - 1) sum += a[k + 1] * b[k + 1];
  return sum;
}

template <int K> INLINE double length(const Vector<K>& a) { return root(dot(a, a)); }
template <int K> INLINE Vector<K> unit(const Vector<K>& a) { return 1 / length(a) * a; }
VECTORWISE auto finite(const Vector<K, T>& a) { return dot(a, filled<K, T>(0)) == 0; }

// The maximum norm. It may overlook a NaN: use `finite` or `within` where one can occur.
VECTORWISE T largest(const Vector<K, T>& a) {
  T size = magnitude(a[0]);
  FOR(k, K - 1) size = most(size, magnitude(a[k + 1]));
  return size;
}

VECTORWISE auto within(const Vector<K, T>& a, double reach) {
  auto inside = magnitude(a[0]) <= reach;
  FOR(k, K - 1) inside &= magnitude(a[k + 1]) <= reach;
  return inside;
}

template <class T> INLINE Vector<3, T> cross(const Vector<3, T>& a, const Vector<3, T>& b) {
  return {{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}};
}

template <int ROWS, int K, class T = double> struct Matrix {
  Vector<K, T> row[ROWS];
  INLINE Vector<K, T>& operator[](int r) { return row[r]; }
  INLINE const Vector<K, T>& operator[](int r) const { return row[r]; }
};

#define MATRIXWISE template <int ROWS, int C, class T> INLINE

template <int K, class T = double> INLINE Matrix<K, K, T> identity() {
  Matrix<K, K, T> m;
  FOR(r, K) FOR(k, K) m[r][k] = constant<T>(r == k);
  return m;
}

MATRIXWISE Vector<ROWS, T> operator*(const Matrix<ROWS, C, T>& m, const Vector<C, T>& a) {
  Vector<ROWS, T> product;
  FOR(r, ROWS) product[r] = dot(m[r], a);
  return product;
}

// The rows of m, weighted by a: the transpose of m times a.
MATRIXWISE Vector<C, T> operator*(const Vector<ROWS, T>& a, const Matrix<ROWS, C, T>& m) {
  Vector<C, T> sum = a[0] * m[0];
  FOR(r, ROWS - 1) sum += a[r + 1] * m[r + 1];
  return sum;
}

MATRIXWISE Matrix<ROWS, C, T> operator*(const Matrix<ROWS, ROWS, T>& a, const Matrix<ROWS, C, T>& b) {
  Matrix<ROWS, C, T> product;
  FOR(r, ROWS) product[r] = a[r] * b;
  return product;
}

VECTORWISE Matrix<K, K, T> cofactors(const Matrix<K, K, T>& m) {
  if constexpr (K == 1) return identity<1, T>();
  else if constexpr (K == 2) return {{{{m[1][1], -m[1][0]}}, {{-m[0][1], m[0][0]}}}};
  else return {{cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])}};
}

VECTORWISE T determinant(const Matrix<K, K, T>& m) { return dot(m[0], cofactors(m)[0]); }

MATRIXWISE Matrix<ROWS, ROWS, T> gram(const Matrix<ROWS, C, T>& m) {
  Matrix<ROWS, ROWS, T> products;
  FOR(r, ROWS) products[r] = m * m[r];
  return products;
}

// The dual basis: rows in the span of m's with dot(dual[a], m[b]) = (a == b). If the rows of m are a map's
// tangents, this is the inverse (or pseudo-inverse) of its Jacobian.
MATRIXWISE Matrix<ROWS, C, T> dual(const Matrix<ROWS, C, T>& m) {
  if constexpr (ROWS == C) {
    Matrix<C, C, T> out = cofactors(m);
    const T scale = 1 / dot(m[0], out[0]);
    FOR(r, C) out[r] = scale * out[r];
    return out;
  } else {
    return dual(gram(m)) * m;
  }
}
