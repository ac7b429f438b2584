// Counting sort, and moving the rows of arrays.

// Gives each item its turn among those with the same key. A negative key goes to the last bucket.
KERNEL(count_keys, const int* key, int buckets, i64* total, int* turn) {
  FOR_EACH(i) {
    i64* counter = total + (key[i] < 0 ? buckets : key[i]);
#if ON_GPU
    turn[i] = atomic_add(counter, 1);
#else
    turn[i] = (*counter)++;  // launched on one thread, which also makes the sort stable
#endif
  }
}

KERNEL(place_keys, const int* key, int buckets, const i64* start, const int* turn, int* order) {
  FOR_EACH(i) order[start[key[i] < 0 ? buckets : key[i]] + turn[i]] = i;
}

template <int WORDS> struct Row { unsigned word[WORDS]; };

template <int WORDS> INLINE void copy_fixed(const void* from, i64 source, void* to, i64 target) {
  ((Row<WORDS>*)to)[target] = ((const Row<WORDS>*)from)[source];
}

INLINE void copy_row(const void* from, i64 source, void* to, i64 target, int words) {
  switch (words) {
    case 1: return copy_fixed<1>(from, source, to, target);
    case 2: return copy_fixed<2>(from, source, to, target);
    case 4: return copy_fixed<4>(from, source, to, target);
    case 6: return copy_fixed<6>(from, source, to, target);
  }
#if ON_GPU
  for (int w = 0; w < words; ++w) copy_fixed<1>(from, source * words + w, to, target * words + w);
#else
  __builtin_memcpy((int*)to + target * words, (const int*)from + source * words, sizeof(int) * words);
#endif
}

KERNEL(take_rows, const void* from, const int* index, int words, void* to) {
  FOR_EACH(i) copy_row(from, index[i], to, i, words);
}

KERNEL(put_rows, const void* from, const int* index, int words, void* to) {
  FOR_EACH(i) copy_row(from, i, to, index[i], words);
}

// `packed` has rows of `width` words, of which these arrays' rows take `words` from `start` on.
KERNEL(pack_rows, const void* from, const int* index, int words, int* packed, int start, int width) {
  FOR_EACH(i) copy_row(from, index ? index[i] : i, packed + i * width + start, 0, words);
}

KERNEL(unpack_rows, const int* packed, int start, int width, int words, void* to) {
  FOR_EACH(i) copy_row(packed + i * width + start, 0, to, i, words);
}
