// The vectorised routines in AVX-512. Only the functions between the pragmas use it, so no flag is needed
// and no shared inline function is compiled for it.
#include "instructions.hpp"

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512vl,avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512vl,avx2,fma")
#endif

namespace lognmps {
namespace {

constexpr int registers = 32, widest_tile = 4;

template <class R> struct Wide;
// Processors that run a long vector as two halves spend half as long on a short one.
template <class R> struct Narrow;

template <> struct Wide<double> {
  typedef double Type __attribute__((vector_size(64)));
  static constexpr int lanes = 8;
  static __mmask8 first(int n) { return __mmask8((1u << n) - 1); }
  static Type load(const double *from, __mmask8 mask) { return _mm512_maskz_loadu_pd(mask, from); }
  static void store(double *to, Type vector, __mmask8 mask) { _mm512_mask_storeu_pd(to, mask, vector); }
  static Type from_wide(Type vector) { return vector; }
  static Type swap_pairs(Type vector) { return _mm512_shuffle_pd(vector, vector, 0x55); }
};

template <> struct Wide<float> {
  typedef float Type __attribute__((vector_size(64)));
  static constexpr int lanes = 16;
  static __mmask16 first(int n) { return __mmask16((1u << n) - 1); }
  static Type load(const float *from, __mmask16 mask) { return _mm512_maskz_loadu_ps(mask, from); }
  static void store(float *to, Type vector, __mmask16 mask) { _mm512_mask_storeu_ps(to, mask, vector); }
  static Type from_wide(Type vector) { return vector; }
  static Type swap_pairs(Type vector) { return _mm512_shuffle_ps(vector, vector, 0xb1); }
};

template <> struct Narrow<double> {
  typedef double Type __attribute__((vector_size(32)));
  static constexpr int lanes = 4;
  static __mmask8 first(int n) { return __mmask8((1u << n) - 1); }
  static Type load(const double *from, __mmask8 mask) { return _mm256_maskz_loadu_pd(mask, from); }
  static void store(double *to, Type vector, __mmask8 mask) { _mm256_mask_storeu_pd(to, mask, vector); }
  static Type from_wide(Wide<double>::Type vector) { return _mm512_castpd512_pd256(vector); }
  static Type swap_pairs(Type vector) { return _mm256_shuffle_pd(vector, vector, 0x5); }
};

template <> struct Narrow<float> {
  typedef float Type __attribute__((vector_size(32)));
  static constexpr int lanes = 8;
  static __mmask8 first(int n) { return __mmask8((1u << n) - 1); }
  static Type load(const float *from, __mmask8 mask) { return _mm256_maskz_loadu_ps(mask, from); }
  static void store(float *to, Type vector, __mmask8 mask) { _mm256_mask_storeu_ps(to, mask, vector); }
  static Type from_wide(Wide<float>::Type vector) { return _mm512_castps512_ps256(vector); }
  static Type swap_pairs(Type vector) { return _mm256_shuffle_ps(vector, vector, 0xb1); }
};

inline double sum_of_lanes(Wide<double>::Type vector) { return _mm512_reduce_add_pd(vector); }

#include "vectorised.hpp"

}  // namespace
}  // namespace lognmps

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

// Near these sizes the packing of BLAS and the blocking of LAPACK begin to pay.
const lognmps::InstructionSet &lognmps::avx512_instructions() {
  static const InstructionSet set{"avx512", 1e7, 500, all_routines};
  return set;
}
#endif
