// As much of CUDA as the kernels use, for a host compiler; and the launch of a grid, one thread at a time.
#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads)

static struct { unsigned x; } blockIdx, blockDim, threadIdx;

inline unsigned long long atomicAdd(unsigned long long* at, unsigned long long n) { return (*at += n) - n; }
inline double atomicAdd(double* at, double x) { const double before = *at; *at += x; return before; }
#define OF_ONE(name) inline double name(double x) { return __builtin_##name(x); }
#define OF_TWO(name) inline double name(double x, double y) { return __builtin_##name(x, y); }
OF_ONE(fabs) OF_ONE(floor) OF_ONE(ceil) OF_ONE(sqrt) OF_ONE(cbrt) OF_ONE(erf) OF_ONE(erfc)
OF_ONE(exp) OF_ONE(expm1) OF_ONE(log) OF_ONE(log1p) OF_ONE(log10)
OF_ONE(sin) OF_ONE(cos) OF_ONE(tan) OF_ONE(asin) OF_ONE(acos) OF_ONE(atan)
OF_ONE(sinh) OF_ONE(cosh) OF_ONE(tanh) OF_ONE(asinh) OF_ONE(acosh) OF_ONE(atanh)
OF_TWO(atan2) OF_TWO(hypot) OF_TWO(pow) OF_TWO(fmod)
inline float fmaf(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }

namespace stand_in {
// What the compiler, not our own parser, makes of a parameter. The kinds are NumPy's.
struct Parameter { int pointer, kind, size; };
template <class T> constexpr Parameter described = {0, 'V', sizeof(T)};
template <> constexpr Parameter described<void> = {0, 'V', 0};
template <> constexpr Parameter described<int> = {0, 'i', 4};
template <> constexpr Parameter described<long long> = {0, 'i', 8};
template <> constexpr Parameter described<float> = {0, 'f', 4};
template <> constexpr Parameter described<double> = {0, 'f', 8};
template <class T> constexpr Parameter described<T*> = {1, described<T>.kind, described<T>.size};
template <class T> constexpr Parameter described<const T*> = described<T*>;

template <class... T> int describe(void (*)(T...), Parameter* out) {
  ((*out++ = described<T>), ...);
  return sizeof...(T);
}

template <class T> T unpack(const char*& bytes) {
  T value;
  __builtin_memcpy(&value, bytes, sizeof value);
  bytes += sizeof value;
  return value;
}

struct Call {  // braces evaluate arguments in order
  template <class... T> Call(void (*kernel)(T...), T... values) { kernel(values...); }
};

template <class... T> void launch(void (*kernel)(T...), const long long* order, long long count, int block, const char* arguments) {
  for (long long n = 0; n < count; ++n) {
    blockDim.x = block, blockIdx.x = order[n] / block, threadIdx.x = order[n] % block;
    const char* bytes = arguments;
    Call{kernel, unpack<T>(bytes)...};
  }
}
}

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define EXPORT(name)                                                                                                \
  EXPORTED int describe_##name(stand_in::Parameter* out) { return stand_in::describe(particles::name, out); }      \
  EXPORTED void launch_##name(const long long* order, long long count, int block, const char* arguments) {         \
    stand_in::launch(particles::name, order, count, block, arguments);                                             \
  }
