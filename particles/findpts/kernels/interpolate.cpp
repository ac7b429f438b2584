// Evaluating nodal fields, [element][component][t][s][r], at reference coordinates.
//
// The (s, r) plane is treated as one contiguous run, so the SIMD packs are full at any order.
// Constants: N nodes a direction at NODES with barycentric WEIGHTS; GROUP components are summed together.
#include "backend/kernels/algebra.h"

typedef Vector<RDIM> Ref;

TABLE double nodes[N] = NODES;
TABLE double weights[N] = WEIGHTS;

constexpr int PLANE = RDIM == 3 ? N * N : N;    // values in the contiguous run
constexpr int PLANES = RDIM == 1 ? 1 : N;
constexpr int VALUES = PLANE * PLANES;          // of one component in one element
constexpr int WIDTH = PLANE >= SIMD_WIDTH ? SIMD_WIDTH : PLANE >= 4 ? 4 : 2;
constexpr int PACKS = (PLANE + WIDTH - 1) / WIDTH;
constexpr int AXES = SIMD_WIDTH == 1 ? RDIM : RDIM == 3 ? 4 : 2;

// The Lagrange polynomials of all axes at once, as products from the left and from the right: no division,
// and no special case at a node.
struct Basis {
  Pack<AXES> at[N];
  INLINE explicit Basis(const Ref& r) {
    Pack<AXES> x = {}, left = splat<AXES>(1), right = left;
    FOR(a, RDIM) x[a] = r[a];
    FOR(i, N) at[i] = left * splat<AXES>(weights[i]), left = left * (x - splat<AXES>(nodes[i]));
    FOR(k, N) at[N - 1 - k] = at[N - 1 - k] * right, right = right * (x - splat<AXES>(nodes[N - 1 - k]));
  }
};

// Adds `scale` times GROUP components to `sum`.
INLINE void contract(const double* values, const Basis& basis, double scale, Vector<GROUP>& sum) {
  Pack<WIDTH> across[PLANES], total[GROUP] = {};
  FOR(k, PLANES) across[k] = splat<WIDTH>(RDIM == 1 ? 1 : basis.at[k][RDIM - 1]);
  FOR(p, PACKS) {
    // A last, short pack steps back to stay inside the plane, and gives no weight to what it repeats.
    const int first = least(p * WIDTH, PLANE - WIDTH);
    Pack<WIDTH> along_r, along_s;
    FOR(l, WIDTH) {
      along_r[l] = first + l < p * WIDTH ? 0 : basis.at[(first + l) % N][0];
      along_s[l] = basis.at[(first + l) / N][1 % RDIM];
    }
    const Pack<WIDTH> weight = RDIM == 3 ? along_r * along_s : along_r;
    FOR(c, GROUP) {
      const double* column = values + c * VALUES + first;
      Pack<WIDTH> line = across[0] * load<WIDTH>(column);
      FOR(k, PLANES - 1) line = multiply_add(across[k + 1], load<WIDTH>(column + (k + 1) * PLANE), line);
      total[c] = multiply_add(weight, line, total[c]);
    }
  }
  FOR(c, GROUP) {
    double lanes = total[c][0];
    FOR(l, WIDTH - 1) lanes += total[c][l + 1];
    sum[c] += scale * lanes;
  }
}

// A weighted sum of up to four fields of one shape, such as the snapshots around a moment.
struct Blend {
  const double* fields[4];
  double scales[4];
  int count;
  int components;
};  // shared

// Visits the points in `order`, if given. A point with a negative element gets NaN; with `owner`, one that
// is owned by another rank is left alone.
KERNEL(interpolate, Blend blend, const int* order, const int* owner, int rank, const int* element, const Ref* ref,
       double* out) {
  FOR_EACH(n) {
    const i64 i = order ? order[n] : n;
    if (order) {
      const i64 ahead = order[least(n + 8, ITEM_COUNT - 1)];
      prefetch(element + ahead), prefetch(ref + ahead), prefetch(out + ahead * blend.components);
    }
    if (owner && owner[i] != rank) continue;
    if (element[i] < 0) {
      for (int c = 0; c < blend.components; ++c) out[i * blend.components + c] = not_a_number();
      continue;
    }
    const Basis basis(ref[i]);
    NO_UNROLL for (int first = 0; first < blend.components; first += GROUP) {
      Vector<GROUP> sum = {};
      NO_UNROLL for (int f = 0; f < blend.count; ++f)
        contract(blend.fields[f] + (i64(element[i]) * blend.components + first) * VALUES, basis, blend.scales[f], sum);
      FOR(c, GROUP) out[i * blend.components + first + c] = sum[c];
    }
  }
}

KERNEL(blend_nodes, Blend blend, double* out) {
  FOR_EACH(i) {
    double sum = blend.scales[0] * blend.fields[0][i];
    FOR(f, 3) if (f + 1 < blend.count) sum += blend.scales[f + 1] * blend.fields[f + 1][i];
    out[i] = sum;
  }
}
