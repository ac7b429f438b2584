// From nodal coordinates to Element: the series, its shape, and provable bounds. Runs on the host.
//
// Constants: N nodes a direction; TO_CHEBYSHEV and DERIVATIVE, N by N, act on nodal values.
#include "findpts/kernels/element.h"

TABLE double to_chebyshev[N * N] = TO_CHEBYSHEV;
TABLE double derivative[N * N] = DERIVATIVE;

constexpr int NODES = RDIM == 1 ? N : RDIM == 2 ? N * N : N * N * N;
constexpr int STRIDE[3] = {1, N, N * N};
constexpr double MARGIN = 0.01;      // boxes grow by this fraction of their extent
constexpr double FLAT_MARGIN = 0.1;  // and, for a surface, by this fraction of the element's size
constexpr double STRAIGHT = 0.82;    // cos 35 degrees: a tangent that turns further makes an element TWISTED

struct Allowance {
  double epsilon;   // of the stored coordinates
  double absolute;  // a point this close to a surface is on it
  double relative;  // likewise, as a fraction of the element's size
  i64* used;        // doubles taken from `coefficients` so far
  double* coefficients;
};  // shared

template <int AXIS> INLINE void apply(const double* matrix, const Coefficient* in, Coefficient* out) {
  constexpr int S = STRIDE[AXIS];
  NO_UNROLL for (int line = 0; line < NODES / N; ++line) {
    const int first = line / S * S * N + line % S;
    Coefficient sum[N] = {};
    NO_UNROLL for (int j = 0; j < N; ++j) FOR(i, N) sum[i] = scaled_add(matrix[i * N + j], in[first + j * S], sum[i]);
    FOR(i, N) out[first + i * S] = sum[i];
  }
}

// Cuts the series where the mean square of all that is dropped stays below noise^2 in each coordinate.
INLINE void truncate(const Coefficient* modes, Coefficient noise, Element& e) {
  Coefficient energy[3][N] = {}, nonlinear = {};
  for (int k = 0; k < (RDIM > 2 ? N : 1); ++k)
    for (int j = 0; j < (RDIM > 1 ? N : 1); ++j) {
      const double weight = (j ? 0.5 : 1) * (k ? 0.5 : 1);
      Coefficient row = {};
      FOR(i, N) {
        const Coefficient mode = modes[(k * N + j) * N + i] / noise, square = (i ? 0.5 : 1) * weight * mode * mode;
        energy[0][i] += square, row += square;
        if (i + j + k > 1) nonlinear += square;
      }
      energy[1][j] += row, energy[2][k] += row;
    }
  e.shape = within(to_point(nonlinear), 1) ? AFFINE : CURVED;
  FOR(a, 3) {
    e.terms[a] = a < RDIM ? N : 1;
    for (Coefficient dropped = {}; e.terms[a] > 2; --e.terms[a]) {
      dropped += energy[a][e.terms[a] - 1];
      if (!within(to_point(dropped), 1)) break;
    }
  }
}

// The tangents, and for a surface unit normals of the same length, as a basis of space.
INLINE Square complete(const Tangents& tangents) {
  Square basis;
  FOR(a, RDIM) basis[a] = tangents[a];
#if DIM == 2 && RDIM == 1
  basis[1] = {{-basis[0][1], basis[0][0]}};
#elif DIM == 3 && RDIM < 3
  const double size = length(tangents[0]);
  const Point across = fabs(basis[0][0]) < 0.6 * size ? Point{{1, 0, 0}} : Point{{0, 1, 0}};
  if (RDIM == 1) basis[1] = size * unit(cross(basis[0], across));
  basis[2] = size * unit(cross(basis[0], basis[1]));
#endif
  return basis;
}

// Looks at the Jacobian at every node: does it keep its sign, and how far do the tangents turn?
INLINE void inspect(const Coefficient* nodes, const Tangents& central, Element& e) {
  Coefficient slopes[RDIM][NODES];
  apply<0>(derivative, nodes, slopes[0]);
  if constexpr (RDIM > 1) apply<1>(derivative, nodes, slopes[1 % RDIM]);
  if constexpr (RDIM > 2) apply<2>(derivative, nodes, slopes[2 % RDIM]);
  Tangents direction;
  FOR(a, RDIM) direction[a] = unit(central[a]);
  const double scale = determinant(e.frame);
  double smallest = 1;
  bool turned = false;
  for (int n = 0; n < NODES; ++n) {
    Square tangents;
    FOR(a, RDIM) {
      tangents[a] = to_point(slopes[a][n]);
      const double along = dot(tangents[a], direction[a]);
      turned |= along * fabs(along) < STRAIGHT * STRAIGHT * dot(tangents[a], tangents[a]);
    }
    if (RDIM == DIM) smallest = least(smallest, scale * determinant(tangents));
  }
  e.tangled |= smallest < -1e-2;  // a collapsed corner has zero, give or take rounding
  if (turned || smallest < 0.25) e.shape = TWISTED;
}

// Bounds on each coordinate of `view` times the series. Its cubic part lies in the convex hull of its
// Bernstein coefficients on [-1, 0] and [0, 1], and as |T_k| <= 1, the rest is at most the sum of its
// magnitudes.
INLINE Box bound(const Coefficient* kept, const Element& e, const Square& view) {
  TABLE double bernstein[7][4] = {{1, -1, 1, -1},  {1, -2. / 3, -1. / 3, 2}, {1, -1. / 3, -1, 1}, {1, 0, -1, 0},
                                  {1, 1. / 3, -1, -1}, {1, 2. / 3, -1. / 3, -2}, {1, 1, 1, 1}};
  double columns[DIM][LANES] = {};
  FOR(c, DIM) FOR(a, DIM) columns[c][a] = view[a][c];
  Coefficient cubic[4][4][4] = {}, rest = {}, all = {};
  for (int k = 0; k < e.terms[2]; ++k)
    for (int j = 0; j < e.terms[1]; ++j)
      for (int i = 0; i < e.terms[0]; ++i, ++kept) {
        Coefficient mode = {};
        FOR(c, DIM) mode = scaled_add((*kept)[c], load<LANES>(columns[c]), mode);
        if (i + j + k) all += magnitude(mode);
        if ((i | j | k) < 4) cubic[k][j][i] = mode;
        else rest += magnitude(mode);
      }
  Coefficient lower = cubic[0][0][0] - all, upper = cubic[0][0][0] + all;  // exact if affine
  if (e.shape != AFFINE) {
    Coefficient low = splat<LANES>(infinity()), high = -low;
    NO_UNROLL for (int t = 0; t < (RDIM > 2 ? 7 : 1); ++t) {
      Coefficient plane[4][4] = {};
      FOR(k, 4) FOR(j, 4) FOR(i, 4) plane[j][i] = scaled_add(bernstein[t][k], cubic[k][j][i], plane[j][i]);
      NO_UNROLL for (int s = 0; s < (RDIM > 1 ? 7 : 1); ++s) {
        Coefficient line[4] = {};
        FOR(j, 4) FOR(i, 4) line[i] = scaled_add(bernstein[s][j], plane[j][i], line[i]);
        FOR(r, 7) {
          Coefficient control = line[0];
          FOR(i, 3) control = scaled_add(bernstein[r][i + 1], line[i + 1], control);
          low = least(low, control), high = most(high, control);
        }
      }
    }
    lower = most(lower, low - rest), upper = least(upper, high + rest);
  }
  return {to_point(lower), to_point(upper)};
}

INLINE Box widen(const Box& box, const Square& view, const Point& padding) {
  Box wide;
  FOR(a, DIM) {
    double margin = MARGIN * (box.upper[a] - box.lower[a]);
    FOR(c, DIM) margin += fabs(view[a][c]) * padding[c];
    wide.lower[a] = box.lower[a] - margin, wide.upper[a] = box.upper[a] + margin;
  }
  return wide;
}

// Refines the lattice where its spacing is longest, up to about two points a term.
INLINE void choose_samples(const Tangents& central, Element& e) {
  FOR(a, 3) e.samples[a] = a < RDIM ? 2 : 1;
  for (const int budget = e.shape == TWISTED ? MAX_SAMPLES : MAX_SAMPLES / 2;;) {
    int axis = -1;
    double longest = 0;
    FOR(a, RDIM) {
      const double spacing = length(central[a]) / (e.samples[a] - 1);
      const bool room = e.samples[a] < 2 * e.terms[a] - 1 && sample_count(e) / e.samples[a] * (e.samples[a] + 1) <= budget;
      if (room && spacing > longest) axis = a, longest = spacing;
    }
    if (axis < 0) return;
    ++e.samples[axis];
  }
}

KERNEL(describe_elements, const double* coordinates, Allowance allowance, Element* elements, Box* boxes) {
  FOR_EACH(index) {
    // Work relative to the middle node, so that distance from the origin costs no digits.
    const double* given = coordinates + index * DIM * NODES;
    Coefficient nodes[NODES], modes[NODES], kept[NODES], middle = {}, spread = {};
    FOR(c, DIM) middle[c] = given[c * NODES + N / 2 * (1 + (RDIM > 1) * N + (RDIM > 2) * N * N)];
    for (int n = 0; n < NODES; ++n) {
      Coefficient node = {};
      FOR(c, DIM) node[c] = given[c * NODES + n];
      nodes[n] = node - middle;
      spread = most(spread, magnitude(nodes[n]));
    }
    const Point reach = to_point(magnitude(middle) + spread);
    const double ours = EPSILON * (0.75 * largest(reach) + 32 * largest(to_point(spread))) + 1e-300;
    Coefficient noise = splat<LANES>(1);
    FOR(c, DIM) noise[c] = most(ours, 0.75 * allowance.epsilon * reach[c]);

    apply<0>(to_chebyshev, nodes, modes);
    if constexpr (RDIM > 1) apply<1>(to_chebyshev, modes, modes);
    if constexpr (RDIM > 2) apply<2>(to_chebyshev, modes, modes);
    Element e = {};
    truncate(modes, noise, e);
    int count = 0;
    for (int k = 0; k < e.terms[2]; ++k)
      for (int j = 0; j < e.terms[1]; ++j)
        for (int i = 0; i < e.terms[0]; ++i)
          kept[count++] = e.shape == AFFINE && i + j + k > 1 ? Coefficient{} : modes[(k * N + j) * N + i];

    const Series map = series({nullptr, (const double*)kept, nullptr, nullptr, 0}, e);
    Tangents central;
    e.center = to_point(middle) + position(map, Ref{}, central);
    FOR(c, DIM) kept[0][c] -= e.center[c] - middle[c];
    e.frame = dual(complete(central));
    FOR(a, DIM) e.tangled |= !finite(e.frame[a]);
    if (e.tangled) e.frame = identity<DIM>(), e.shape = TWISTED;
    else if (e.shape != AFFINE) inspect(nodes, central, e);

    const Box aligned = bound(kept, e, identity<DIM>());
    e.size = largest(aligned.upper - aligned.lower);
    e.crack = 8 * length(to_point(noise));
    FOR(a, RDIM) {
      FOR(c, DIM) e.slack[a] = least(e.slack[a] + 8 * noise[c] * fabs(e.frame[a][c]), MARGIN);
      e.rounding = most(e.rounding, 8 * ours * length(e.frame[a]));
    }
    const double near = most(FLAT_MARGIN, allowance.relative) * e.size + allowance.absolute;
    const Point padding = 16 * to_point(noise) + filled<DIM>(RDIM < DIM ? near : 0);
    const Box wide = widen(aligned, identity<DIM>(), padding), oriented = widen(bound(kept, e, e.frame), e.frame, padding);
    boxes[index] = {e.center + wide.lower, e.center + wide.upper};
    e.lower = oriented.lower, e.upper = oriented.upper;

    choose_samples(central, e);
    const int samples = e.shape == TWISTED ? sample_count(e) : 0;
    e.offset = atomic_add(allowance.used, (count + samples) * LANES);
    double* out = allowance.coefficients + e.offset;
    __builtin_memcpy(out, kept, count * sizeof(Coefficient));
    for (int n = 0; n < samples; ++n) {
      const Point x = position(map, sample_ref(e, n));
      FOR(c, LANES) out[(count + n) * LANES + c] = c < DIM ? x[c] : 0;
    }
    elements[index] = e;
  }
}
