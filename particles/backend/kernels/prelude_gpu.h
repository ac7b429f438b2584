// How a kernel is launched on CUDA or ROCm: one thread an item, and packs as plain arrays.
// prelude_cpu.h defines the same names; all other kernel text is shared.
#pragma once

typedef long long i64;
typedef unsigned long long u64;

#define KERNEL(name, ...) extern "C" __global__ void __launch_bounds__(BLOCK) name(i64 count_, __VA_ARGS__)
#define FOR_EACH(i) for (i64 i = i64(blockIdx.x) * blockDim.x + threadIdx.x; i < count_; i = count_)
#define ITEM_COUNT count_
#define INLINE __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
#define TABLE static __constant__ const
#define UNROLL _Pragma("unroll")
#define NO_UNROLL _Pragma("unroll 1")

INLINE i64 atomic_add(i64* counter, i64 amount) { return atomicAdd((u64*)counter, (u64)amount); }
template <class T> INLINE T atomic_add(T* sum, double amount) { return atomicAdd(sum, amount); }
INLINE void prefetch(const void*) {}
INLINE double root(double x) { return sqrt(x); }
INLINE double exp_minus_one(double x) { return expm1(x); }
INLINE double power(double x, double y) { return pow(x, y); }
INLINE double infinity() { return __longlong_as_double(0x7ff0000000000000); }

constexpr int SIMD_WIDTH = 1;
typedef double Lanes;

template <int W> struct Pack {
  double lane[W];
  INLINE double& operator[](int l) { return lane[l]; }
  INLINE double operator[](int l) const { return lane[l]; }
};

#define LANEWISE(expression) \
  Pack<W> out;               \
  UNROLL for (int l = 0; l < W; ++l) out[l] = expression; \
  return out;

template <int W> INLINE Pack<W> load(const double* from) { LANEWISE(from[l]) }
template <int W> INLINE Pack<W> splat(double x) { LANEWISE(x) }
template <int W> INLINE double sum_of_lanes(Pack<W> pack) { return pack[0]; }  // of SIMD_WIDTH lanes
template <int W> INLINE Pack<W> operator+(Pack<W> a, Pack<W> b) { LANEWISE(a[l] + b[l]) }
template <int W> INLINE Pack<W> operator-(Pack<W> a, Pack<W> b) { LANEWISE(a[l] - b[l]) }
template <int W> INLINE Pack<W> operator*(Pack<W> a, Pack<W> b) { LANEWISE(a[l] * b[l]) }
template <int W> INLINE Pack<W> multiply_add(Pack<W> a, Pack<W> b, Pack<W> c) { LANEWISE(fma(a[l], b[l], c[l])) }
