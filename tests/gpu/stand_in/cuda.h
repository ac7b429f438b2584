// As much of CUDA as the kernels use, for a host compiler; and the launch of a grid, one thread at a time.
// Under ThreadSanitizer each item has a thread of its own.
#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads)

static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;

inline unsigned long long atomicAdd(unsigned long long* at, unsigned long long n) {
  return __atomic_fetch_add(at, n, __ATOMIC_RELAXED);
}
inline double atomicAdd(double* at, double x) {
  double before, after;
  __atomic_load(at, &before, __ATOMIC_RELAXED);
  do after = before + x;
  while (!__atomic_compare_exchange(at, &before, &after, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  return before;
}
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

template <class... T> struct Item {
  void (*kernel)(T...);
  long long number;
  int block;
  const char* bytes;
  static void* run(void* self) {
    Item item = *static_cast<Item*>(self);
    blockDim.x = item.block, blockIdx.x = item.number / item.block, threadIdx.x = item.number % item.block;
    Call{item.kernel, unpack<T>(item.bytes)...};
    return nullptr;
  }
};

#ifdef __SANITIZE_THREAD__
extern "C" int pthread_create(unsigned long*, const void*, void* (*)(void*), void*);
extern "C" int pthread_join(unsigned long, void**);
constexpr int AT_ONCE = 256;  // items that nothing orders against each other
#endif

template <class... T> void launch(void (*kernel)(T...), const long long* order, long long count, int block, const char* arguments) {
#ifdef __SANITIZE_THREAD__
  for (long long first = 0; first < count; first += AT_ONCE) {
    Item<T...> items[AT_ONCE];
    unsigned long threads[AT_ONCE];
    const int size = count - first < AT_ONCE ? count - first : AT_ONCE;
    for (int n = 0; n < size; ++n) {
      items[n] = {kernel, order[first + n], block, arguments};
      if (pthread_create(threads + n, nullptr, Item<T...>::run, items + n)) __builtin_trap();
    }
    for (int n = 0; n < size; ++n) pthread_join(threads[n], nullptr);
  }
#else
  for (long long n = 0; n < count; ++n) {
    Item<T...> item = {kernel, order[n], block, arguments};
    item.run(&item);
  }
#endif
}
}

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define EXPORT(name)                                                                                                \
  EXPORTED int describe_##name(stand_in::Parameter* out) { return stand_in::describe(particles::name, out); }      \
  EXPORTED void launch_##name(const long long* order, long long count, int block, const char* arguments) {         \
    stand_in::launch(particles::name, order, count, block, arguments);                                             \
  }
