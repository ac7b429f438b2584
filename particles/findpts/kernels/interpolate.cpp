// Evaluating nodal fields, [element][component][t][s][r], at reference coordinates.
//
// On a CPU the (s, r) plane is treated as one contiguous run, so the SIMD packs are full at any order.
// Constants: N nodes a direction at NODES with barycentric WEIGHTS; GROUP components are summed together.
#include "backend/kernels/algebra.h"

typedef Vector<RDIM> Ref;

TABLE double nodes[N] = NODES;
TABLE double barycentric[N] = WEIGHTS;

constexpr bool FLAT = RDIM == 3 && SIMD_WIDTH > 1;  // a GPU thread has no registers to spare for a plane's weights
constexpr int VALUES = RDIM == 1 ? N : RDIM == 2 ? N * N : N * N * N;  // of one component in one element
constexpr int PLANE = FLAT ? N * N : N, PLANES = VALUES / PLANE;       // the contiguous runs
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
    FOR(i, N) at[i] = left * splat<AXES>(barycentric[i]), left = left * (x - splat<AXES>(nodes[i]));
    FOR(k, N) at[N - 1 - k] = at[N - 1 - k] * right, right = right * (x - splat<AXES>(nodes[N - 1 - k]));
  }
};

// A last, short pack steps back to stay inside the plane, and gives no weight to what it repeats.
INLINE int first_of(int pack) { return least(pack * WIDTH, PLANE - WIDTH); }

struct Weights {
  Pack<WIDTH> within[PACKS];  // of each value in a plane
  double s[N], t[N];
  INLINE double across(int plane) const { return RDIM == 1 ? 1 : RDIM == 2 ? s[plane] : FLAT ? t[plane] : s[plane % N] * t[plane / N]; }
  INLINE explicit Weights(const Ref& r) {
    const Basis basis(r);
    FOR(k, N) s[k] = basis.at[k][1 % RDIM], t[k] = basis.at[k][2 % RDIM];
    FOR(p, PACKS) {
      Pack<WIDTH> along_r, along_s;
      FOR(l, WIDTH) {
        const int place = first_of(p) + l;
        along_r[l] = place < p * WIDTH ? 0 : basis.at[place % N][0];
        along_s[l] = basis.at[place / N][1 % RDIM];
      }
      within[p] = FLAT ? along_r * along_s : along_r;
    }
  }
};

// Sums COUNT packs of each component through the planes: that many independent chains keep the pipes full.
template <int COUNT> INLINE void add_columns(const double* values, const Weights& weights, int pack, Pack<WIDTH>* total) {
  Pack<WIDTH> column[GROUP][COUNT];
  FOR(c, GROUP) FOR(p, COUNT)
    column[c][p] = splat<WIDTH>(weights.across(0)) * load<WIDTH>(values + c * VALUES + first_of(pack + p));
  NO_UNROLL for (int k = 1; k < PLANES; ++k) {
    const Pack<WIDTH> weight = splat<WIDTH>(weights.across(k));
    values += PLANE;
    FOR(c, GROUP) FOR(p, COUNT)
      column[c][p] = multiply_add(weight, load<WIDTH>(values + c * VALUES + first_of(pack + p)), column[c][p]);
  }
  FOR(p, COUNT) FOR(c, GROUP) total[c] = multiply_add(weights.within[pack + p], column[c][p], total[c]);
}

INLINE Vector<GROUP> contract(const double* values, const Weights& weights) {
  constexpr int PASSES = (PACKS * GROUP + 11) / 12, STRIP = PACKS / PASSES, WIDER = PACKS % PASSES;
  Pack<WIDTH> total[GROUP] = {};
  FOR(pass, WIDER) add_columns<STRIP + 1>(values, weights, pass * (STRIP + 1), total);
  FOR(pass, PASSES - WIDER) add_columns<STRIP>(values, weights, WIDER * (STRIP + 1) + pass * STRIP, total);
  Vector<GROUP> sum;
  FOR(c, GROUP) sum[c] = sum_of_lanes<WIDTH>(total[c]);
  return sum;
}

// A weighted sum of up to four fields of one shape, such as the snapshots around a moment.
struct Blend {
  const double* fields[4];
  double scales[4];
  int count;
  int components;
};  // shared

// The last LEAD points of one element each fetch a part of the next.
constexpr int LEAD = VALUES > 256 ? 32 : 16;

INLINE void look_ahead(const Blend& blend, const int* order, const int* element, const Ref* ref, const double* out,
                       i64 n, i64 count) {
  i64 now = n, soon = least(n + LEAD, count - 1);
  if (order) {
    const i64 later = order[least(n + 2 * LEAD, count - 1)];
    prefetch(element + later), prefetch(ref + later), prefetch(out + later * blend.components);
    now = order[now], soon = order[soon];
  }
  if (element[soon] == element[now] || element[soon] < 0) return;
  const i64 size = blend.components * VALUES, lines = (size + 8 * LEAD - 1) / (8 * LEAD);
  const i64 part = element[soon] * size + n % LEAD * 8 * lines;
  for (int f = 0; f < blend.count; ++f)
    NO_UNROLL for (int line = 0; line < lines; ++line) prefetch(blend.fields[f] + part + 8 * line);
}

// Visits the points in `order`, if given. A point with a negative element gets NaN; with `owner`, one that
// is owned by another rank is left alone.
KERNEL(interpolate, Blend blend, const int* order, const int* owner, int rank, const int* element, const Ref* ref,
       double* out) {
  FOR_EACH(n) {
    const i64 i = order ? order[n] : n;
    if (!ON_GPU) look_ahead(blend, order, element, ref, out, n, ITEM_COUNT);
    if (owner && owner[i] != rank) continue;
    double* values = out + i * blend.components;
    if (element[i] < 0) {
      NO_UNROLL for (int c = 0; c < blend.components; ++c) values[c] = not_a_number();
      continue;
    }
    const Weights weights(ref[i]);
    NO_UNROLL for (int done = 0; done < blend.components; done += GROUP) {
      const i64 offset = (i64(element[i]) * blend.components + done) * VALUES;
      Vector<GROUP> sum = {};
      NO_UNROLL for (int f = 0; f < blend.count; ++f) sum += blend.scales[f] * contract(blend.fields[f] + offset, weights);
      FOR(c, GROUP) values[done + c] = sum[c];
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
