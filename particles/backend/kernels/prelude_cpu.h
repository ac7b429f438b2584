// How a kernel is launched on the CPU, and what a SIMD register is there.
// prelude_gpu.h defines the same names; all other kernel text is shared.
#pragma once

// `&` of two tests is how the kernels avoid a branch; and with its headers pasted in, a program has spare constants.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wunknown-warning-option"
#pragma clang diagnostic ignored "-Wbitwise-instead-of-logical"
#pragma clang diagnostic ignored "-Wunused-const-variable"
#endif

typedef long long i64;
typedef unsigned long long u64;

// Every thread of a launch calls the kernel with the same Launch, and claims chunks until none is left.
struct Launch {
  i64 count, chunk, next;
  bool claim(i64& begin, i64& end) {
    begin = __atomic_fetch_add(&next, chunk, __ATOMIC_RELAXED);
    end = begin + chunk < count ? begin + chunk : count;
    return begin < count;
  }
};

#include "backend/kernels/entry_cpu.h"
#define FOR_EACH(i) for (i64 begin_, end_; launch_->claim(begin_, end_);) for (i64 i = begin_; i < end_; ++i)
#define ITEM_COUNT (launch_->count)
#define INLINE inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline, unused))
#define TABLE static constexpr
#define UNROLL _Pragma("GCC unroll 256")
#define PRAGMA(text) _Pragma(#text)
#define UNROLL_BY(count) PRAGMA(GCC unroll count)
#define NO_UNROLL _Pragma("GCC unroll 1")

INLINE i64 atomic_add(i64* counter, i64 amount) { return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED); }
INLINE double atomic_add(double* sum, double amount) {
  double before, after;
  __atomic_load(sum, &before, __ATOMIC_RELAXED);
  do after = before + amount;
  while (!__atomic_compare_exchange(sum, &before, &after, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  return before;
}
INLINE void prefetch(const void* address) { __builtin_prefetch(address); }
INLINE void prefetch_far(const void* address) { __builtin_prefetch(address, 0, 2); }  // into the second cache

// C's mathematics under C's names, which a GPU's compiler has built in.
#define OF_ONE(name) INLINE double name(double x) { return __builtin_##name(x); }
#define OF_TWO(name) INLINE double name(double x, double y) { return __builtin_##name(x, y); }
OF_ONE(fabs) OF_ONE(floor) OF_ONE(ceil) OF_ONE(sqrt) OF_ONE(cbrt) OF_ONE(erf) OF_ONE(erfc)
OF_ONE(exp) OF_ONE(expm1) OF_ONE(log) OF_ONE(log1p) OF_ONE(log10)
OF_ONE(sin) OF_ONE(cos) OF_ONE(tan) OF_ONE(asin) OF_ONE(acos) OF_ONE(atan)
OF_ONE(sinh) OF_ONE(cosh) OF_ONE(tanh) OF_ONE(asinh) OF_ONE(acosh) OF_ONE(atanh)
OF_TWO(atan2) OF_TWO(hypot) OF_TWO(pow) OF_TWO(fmod)
#undef OF_ONE
#undef OF_TWO

INLINE double root(double x) { return __builtin_sqrt(x); }
INLINE double exp_minus_one(double x) { return __builtin_expm1(x); }
INLINE double power(double x, double y) { return __builtin_pow(x, y); }
INLINE double infinity() { return __builtin_inf(); }

#if defined(__AVX512F__)
constexpr int SIMD_WIDTH = 8;
#elif defined(__AVX__)
constexpr int SIMD_WIDTH = 4;
#else
constexpr int SIMD_WIDTH = 2;
#endif

template <int W, class T> struct PackOf {
  typedef T Entry;
  typedef T type __attribute__((vector_size(sizeof(T) * W)));
};
template <int W, class T = double> using Pack = typename PackOf<W, T>::type;
template <class T> constexpr int FULL_WIDTH = SIMD_WIDTH * sizeof(double) / sizeof(T);
template <class T> using LanesOf = Pack<FULL_WIDTH<T>, T>;
typedef LanesOf<double> Lanes;

template <int W, class T> INLINE Pack<W, T> load(const T* from) {
  Pack<W, T> pack;
  __builtin_memcpy(&pack, from, sizeof pack);
  return pack;
}

// W numbers of one type as another, starting at `first`.
template <int W, class To, class From> INLINE Pack<W, To> load_row(const From* numbers, int first) {
  const From* from = numbers + first;
#if defined(__AVX__) && !defined(__clang__)  // g++ would widen in two halves, with five instructions for one
  constexpr bool WIDENS = sizeof(From) == 4 && sizeof(To) == 8;
  if constexpr (WIDENS && W == 4) return __builtin_ia32_cvtps2pd256(load<W>(from));
#ifdef __AVX512F__
  if constexpr (WIDENS && W == 8) return __builtin_ia32_cvtps2pd512_mask(load<W>(from), Pack<W, To>{}, -1, 4);
#endif
#endif
  return __builtin_convertvector(load<W>(from), Pack<W, To>);
}

template <int W, class T = double> INLINE Pack<W, T> splat(typename PackOf<W, T>::Entry x) { return x - Pack<W, T>{}; }

template <int W> INLINE double sum_of_lanes(Pack<W> pack) {
  if constexpr (W == 2) {
    return pack[0] + pack[1];
  } else {
    Pack<W / 2> low, high;
    UNROLL for (int l = 0; l < W / 2; ++l) low[l] = pack[l], high[l] = pack[W / 2 + l];
    return sum_of_lanes<W / 2>(low + high);
  }
}

// The compiler may not fuse on its own, or results would depend on what it inlines where.
#if defined(__FMA__) || defined(__aarch64__)
INLINE double multiply_add(double a, double b, double c) { return __builtin_fma(a, b, c); }
INLINE float multiply_add(float a, float b, float c) { return __builtin_fmaf(a, b, c); }

template <class P> INLINE P multiply_add(P a, P b, P c) {
#if __has_builtin(__builtin_elementwise_fma)
  return __builtin_elementwise_fma(a, b, c);
#else
  constexpr unsigned ENTRY = sizeof(c[0]);
#ifdef __FMA__
  if constexpr (sizeof(P) == 16 && ENTRY == 8) return __builtin_ia32_vfmaddpd(a, b, c);
  if constexpr (sizeof(P) == 16 && ENTRY == 4) return __builtin_ia32_vfmaddps(a, b, c);
  if constexpr (sizeof(P) == 32 && ENTRY == 8) return __builtin_ia32_vfmaddpd256(a, b, c);
  if constexpr (sizeof(P) == 32 && ENTRY == 4) return __builtin_ia32_vfmaddps256(a, b, c);
#endif
#ifdef __AVX512F__
  if constexpr (sizeof(P) == 64 && ENTRY == 8) return __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, 4);
  if constexpr (sizeof(P) == 64 && ENTRY == 4) return __builtin_ia32_vfmaddps512_mask(a, b, c, -1, 4);
#endif
  UNROLL for (unsigned l = 0; l < sizeof(P) / ENTRY; ++l) c[l] = multiply_add(a[l], b[l], c[l]);
  return c;
#endif
}
#else
template <class P> INLINE P multiply_add(P a, P b, P c) { return a * b + c; }
#endif
