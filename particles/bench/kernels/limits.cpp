// The most that one core can do: independent multiply-adds in registers, and a plain read of memory.
#include "backend/kernels/algebra.h"

constexpr int CHAINS = 12;  // enough to hide the latency on two pipes, and few enough for 16 registers

// Each item is `rounds` times CHAINS multiply-adds of SIMD_WIDTH lanes. out[1] gets that count of lanes.
KERNEL(multiply_adds, i64 rounds, double factor, double* out) {
  FOR_EACH(i) {
    const Pack<SIMD_WIDTH> a = splat<SIMD_WIDTH>(factor);
    Pack<SIMD_WIDTH> sum[CHAINS];
    FOR(k, CHAINS) sum[k] = splat<SIMD_WIDTH>(k);
    for (i64 round = 0; round < rounds; ++round) FOR(k, CHAINS) sum[k] = multiply_add(a, a, sum[k]);
    FOR(k, CHAINS) FOR(l, SIMD_WIDTH) out[0] += sum[k][l];
    out[1] += double(rounds) * CHAINS * SIMD_WIDTH;
  }
}

KERNEL(triad, const double* a, const double* b, double* sum) {
  FOR_EACH(i) sum[i] += 3 * a[i] + b[i];
}
