// How a kernel is launched on CUDA or ROCm: one thread an item, and packs as plain arrays.
// prelude_cpu.h defines the same names; all other kernel text is shared.
#pragma once

typedef long long i64;
typedef unsigned long long u64;

// A program with the constant RESIDENT has its registers rationed, so that this many blocks share a processor.
#ifdef RESIDENT
#define BOUNDS BLOCK, RESIDENT
#else
#define BOUNDS BLOCK
#endif

#define KERNEL(name, ...) extern "C" __global__ void __launch_bounds__(BOUNDS) name(i64 count_, __VA_ARGS__)
#define FOR_EACH(i) for (i64 i = i64(blockIdx.x) * blockDim.x + threadIdx.x; i < count_; i = count_)
#define ITEM_COUNT count_
#define INLINE __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
#define TABLE static __constant__ const
#define UNROLL _Pragma("unroll")
#define PRAGMA(text) _Pragma(#text)
#define UNROLL_BY(count) PRAGMA(unroll count)
#define NO_UNROLL _Pragma("unroll 1")

INLINE i64 atomic_add(i64* counter, i64 amount) { return atomicAdd((u64*)counter, (u64)amount); }
template <class T> INLINE T atomic_add(T* sum, double amount) { return atomicAdd(sum, amount); }
INLINE void prefetch(const void*) {}
INLINE void prefetch_far(const void*) {}
INLINE double root(double x) { return sqrt(x); }
INLINE double exp_minus_one(double x) { return expm1(x); }
INLINE double power(double x, double y) { return pow(x, y); }
INLINE double infinity() { return __longlong_as_double(0x7ff0000000000000); }

constexpr int SIMD_WIDTH = 1;
template <class T> constexpr int FULL_WIDTH = 1;
template <class T> using LanesOf = T;
typedef double Lanes;

template <int W, class T = double> struct Pack {
  typedef T Entry;
  T lane[W];
  INLINE T& operator[](int l) { return lane[l]; }
  INLINE T operator[](int l) const { return lane[l]; }
};

INLINE double multiply_add(double a, double b, double c) { return fma(a, b, c); }
INLINE float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }

#define PACKWISE template <int W, class T> INLINE Pack<W, T>
#define LANEWISE(expression) \
  Pack<W, T> out;            \
  UNROLL for (int l = 0; l < W; ++l) out[l] = expression; \
  return out;

template <int W, class T = double> INLINE Pack<W, T> splat(typename Pack<W, T>::Entry x) { LANEWISE(x) }
template <int W> INLINE double sum_of_lanes(Pack<W> pack) { return pack[0]; }  // of SIMD_WIDTH lanes
PACKWISE load(const T* from) { LANEWISE(from[l]) }
PACKWISE operator+(Pack<W, T> a, Pack<W, T> b) { LANEWISE(a[l] + b[l]) }
PACKWISE operator-(Pack<W, T> a, Pack<W, T> b) { LANEWISE(a[l] - b[l]) }
PACKWISE operator*(Pack<W, T> a, Pack<W, T> b) { LANEWISE(a[l] * b[l]) }
PACKWISE multiply_add(Pack<W, T> a, Pack<W, T> b, Pack<W, T> c) { LANEWISE(multiply_add(a[l], b[l], c[l])) }

// What one instruction loads. It must be aligned to its size.
template <int K, class T> struct alignas(K * sizeof(T)) Chunk { T number[K]; };

// W numbers of one type as another, in as few loads as can be. The row at `first` must be a multiple of W
// numbers past a 16-byte boundary. One of odd length has a number without a partner: its first or its last.
template <int W, class To, class From> INLINE Pack<W, To> load_row(const From* numbers, int first) {
  constexpr int K = W % 4 == 0 && sizeof(From) == 4 ? 4 : 2;
  const int shifted = W % 2 ? (int(u64(numbers) / sizeof(From)) & 1) ^ (first & 1) : 0;
  From paired[W];
  UNROLL for (int c = 0; c < W / K; ++c) {
    const Chunk<K, From> chunk = ((const Chunk<K, From>*)(numbers + shifted + first))[c];
    UNROLL for (int k = 0; k < K; ++k) paired[c * K + k] = chunk.number[k];
  }
  if (W % 2) paired[W - 1] = (numbers + (shifted ? 0 : W - 1))[first];
  Pack<W, To> pack;
  UNROLL for (int l = 0; l < W; ++l) pack[l] = To(shifted ? paired[(l + W - 1) % W] : paired[l]);
  return pack;
}
