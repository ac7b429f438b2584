// How Python calls a kernel on the CPU: with all its arguments in one block of bytes, which costs ctypes a
// third of what passing them one by one does. cpu.py packs the block. This is part of prelude_cpu.h.
namespace entry {

template <class T> T next(const char*& block) {
  T value;
  __builtin_memcpy(&value, block, sizeof value);
  block += (sizeof value + 7) / 8 * 8;
  return value;
}

template <class Kernel> struct Call;

template <class... T> struct Call<void(Launch*, T...)> {
  typedef void (*Kernel)(Launch*, T...);

  Call(Kernel kernel, Launch* launch, T... arguments) { kernel(launch, arguments...); }

  // The block has the kernel's address, the items, the Launch that threads share or null, and the arguments.
  static void from(const char* block) {
    const Kernel kernel = next<Kernel>(block);
    const i64 items = next<i64>(block);
    Launch* const shared = next<Launch*>(block);
    Launch alone = {items, items, 0};
    Call{kernel, shared ? shared : &alone, next<T>(block)...};  // braces evaluate them in order
  }
};

}  // namespace entry

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define KERNEL(name, ...)                                                                     \
  EXPORTED void name(Launch* launch_, __VA_ARGS__);                                           \
  EXPORTED void enter_##name(const char* block) { entry::Call<decltype(name)>::from(block); } \
  EXPORTED void name(Launch* launch_, __VA_ARGS__)
