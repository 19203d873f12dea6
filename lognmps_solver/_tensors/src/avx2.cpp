// The vectorised routines in AVX2 with FMA. Only the functions between the pragmas use it, so no flag is needed
// and no shared inline function is compiled for it.
#include "instructions.hpp"

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

namespace lognmps {
namespace {

constexpr int registers = 16, widest_tile = 2;

template <class R> struct Wide;
template <class R> using Narrow = Wide<R>;

template <> struct Wide<double> {
  typedef double Type __attribute__((vector_size(32)));
  static constexpr int lanes = 4;
  static __m256i first(int n) { return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_setr_epi64x(0, 1, 2, 3)); }
  static Type load(const double *from, __m256i mask) { return _mm256_maskload_pd(from, mask); }
  static void store(double *to, Type vector, __m256i mask) { _mm256_maskstore_pd(to, mask, vector); }
  static Type from_wide(Type vector) { return vector; }
  static Type swap_pairs(Type vector) { return _mm256_shuffle_pd(vector, vector, 0x5); }
};

template <> struct Wide<float> {
  typedef float Type __attribute__((vector_size(32)));
  static constexpr int lanes = 8;
  static __m256i first(int n) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(n), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }
  static Type load(const float *from, __m256i mask) { return _mm256_maskload_ps(from, mask); }
  static void store(float *to, Type vector, __m256i mask) { _mm256_maskstore_ps(to, mask, vector); }
  static Type from_wide(Type vector) { return vector; }
  static Type swap_pairs(Type vector) { return _mm256_shuffle_ps(vector, vector, 0xb1); }
};

inline double sum_of_lanes(Wide<double>::Type vector) {
  const __m128d pair = _mm256_castpd256_pd128(vector) + _mm256_extractf128_pd(vector, 1);
  return pair[0] + pair[1];
}

#include "vectorised.hpp"

}  // namespace
}  // namespace lognmps

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

// Near these sizes the packing of BLAS and the blocking of LAPACK begin to pay.
const lognmps::InstructionSet &lognmps::avx2_instructions() {
  static const InstructionSet set{"avx2", 2e6, 400, all_routines};
  return set;
}
#endif
