// Vectors and matrices of up to three rows, by value.
#pragma once

#define FOR(k, n) UNROLL for (int k = 0; k < (n); ++k)

constexpr double EPSILON = 2.220446049250313e-16;

template <class T> INLINE T least(T a, T b) { return b < a ? b : a; }
template <class T> INLINE T most(T a, T b) { return b > a ? b : a; }
INLINE double clamp(double x, double lower, double upper) { return least(most(x, lower), upper); }
INLINE double not_a_number() { return infinity() - infinity(); }

template <int K> struct Vector {
  double entry[K];
  INLINE double& operator[](int k) { return entry[k]; }
  INLINE double operator[](int k) const { return entry[k]; }
};

#define ENTRYWISE(expression) \
  Vector<K> out;              \
  FOR(k, K) out[k] = expression; \
  return out;

template <int K> INLINE Vector<K> filled(double x) { ENTRYWISE(x) }
template <int K> INLINE Vector<K> operator+(const Vector<K>& a, const Vector<K>& b) { ENTRYWISE(a[k] + b[k]) }
template <int K> INLINE Vector<K> operator-(const Vector<K>& a, const Vector<K>& b) { ENTRYWISE(a[k] - b[k]) }
template <int K> INLINE Vector<K> operator*(double s, const Vector<K>& a) { ENTRYWISE(s * a[k]) }
template <int K> INLINE Vector<K> clamp(const Vector<K>& a, double reach) { ENTRYWISE(clamp(a[k], -reach, reach)) }
template <int K> INLINE void operator+=(Vector<K>& a, const Vector<K>& b) { a = a + b; }
template <int K> INLINE void operator-=(Vector<K>& a, const Vector<K>& b) { a = a - b; }

template <int K> INLINE double dot(const Vector<K>& a, const Vector<K>& b) {
  double sum = a[0] * b[0];
  FOR(k, K - 1) sum += a[k + 1] * b[k + 1];
  return sum;
}

template <int K> INLINE double length(const Vector<K>& a) { return root(dot(a, a)); }
template <int K> INLINE Vector<K> unit(const Vector<K>& a) { return 1 / length(a) * a; }
template <int K> INLINE bool finite(const Vector<K>& a) { return dot(a, filled<K>(0)) == 0; }

// The maximum norm. It may overlook a NaN: use `finite` or `within` where one can occur.
template <int K> INLINE double largest(const Vector<K>& a) {
  double size = fabs(a[0]);
  FOR(k, K - 1) size = most(size, fabs(a[k + 1]));
  return size;
}

template <int K> INLINE bool within(const Vector<K>& a, double reach) {
  bool inside = true;
  FOR(k, K) inside &= fabs(a[k]) <= reach;
  return inside;
}

INLINE Vector<3> cross(const Vector<3>& a, const Vector<3>& b) {
  return {{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}};
}

template <int ROWS, int K> struct Matrix {
  Vector<K> row[ROWS];
  INLINE Vector<K>& operator[](int r) { return row[r]; }
  INLINE const Vector<K>& operator[](int r) const { return row[r]; }
};

template <int K> INLINE Matrix<K, K> identity() {
  Matrix<K, K> m;
  FOR(r, K) FOR(k, K) m[r][k] = r == k;
  return m;
}

template <int K, int C> INLINE Vector<K> operator*(const Matrix<K, C>& m, const Vector<C>& a) { ENTRYWISE(dot(m[k], a)) }

// The rows of m, weighted by a: the transpose of m times a.
template <int ROWS, int K> INLINE Vector<K> operator*(const Vector<ROWS>& a, const Matrix<ROWS, K>& m) {
  Vector<K> sum = a[0] * m[0];
  FOR(r, ROWS - 1) sum += a[r + 1] * m[r + 1];
  return sum;
}

template <int ROWS, int C, int K> INLINE Matrix<ROWS, K> operator*(const Matrix<ROWS, C>& a, const Matrix<C, K>& b) {
  Matrix<ROWS, K> product;
  FOR(r, ROWS) product[r] = a[r] * b;
  return product;
}

template <int K> INLINE Matrix<K, K> cofactors(const Matrix<K, K>& m) {
  if constexpr (K == 1) return identity<1>();
  else if constexpr (K == 2) return {{{{m[1][1], -m[1][0]}}, {{-m[0][1], m[0][0]}}}};
  else return {{cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])}};
}

template <int K> INLINE double determinant(const Matrix<K, K>& m) { return dot(m[0], cofactors(m)[0]); }

template <int ROWS, int K> INLINE Matrix<ROWS, ROWS> gram(const Matrix<ROWS, K>& m) {
  Matrix<ROWS, ROWS> products;
  FOR(r, ROWS) products[r] = m * m[r];
  return products;
}

// The dual basis: rows in the span of m's with dot(dual[a], m[b]) = (a == b). If the rows of m are a map's
// tangents, this is the inverse (or pseudo-inverse) of its Jacobian.
template <int ROWS, int K> INLINE Matrix<ROWS, K> dual(const Matrix<ROWS, K>& m) {
  if constexpr (ROWS == K) {
    Matrix<K, K> out = cofactors(m);
    const double scale = 1 / dot(m[0], out[0]);
    FOR(r, K) out[r] = scale * out[r];
    return out;
  } else {
    return dual(gram(m)) * m;
  }
}
