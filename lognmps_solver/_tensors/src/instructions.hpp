// The routines that are compiled once for each instruction set, and the choice among them at run time.
// portable.cpp, avx2.cpp and avx512.cpp each describe their vectors and then include vectorised.hpp.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <tuple>
#include <utility>
#include <vector>

#include "blas.hpp"
#include "buffer.hpp"
#include "product.hpp"
#include "tridiagonal.hpp"

namespace lognmps {

// tiles.hpp, gathered.hpp, streams.hpp and householder.hpp say what these do.
template <class T> using RunProducts = void (*)(const Product *first, const Product *last, const Arrays<T> &arrays);
template <class T>
using RunGathered = void (*)(const RowPair *first, const RowPair *last, const T *a, const T *b, T *c, int m, int n);

template <class T> struct MatrixRoutines {
  void (*transpose)(int rows, int columns, const T *in, T *out, int stride, double scale, bool conjugated);
  Reduction<T> (*reduce)(int n, const T *matrix, double scale);
  void (*vectors)(const Reduction<T> &reduction, const Rotations &rotations, const int *chosen, int count, T *out);
};

// Complex vectors count as real ones of twice the length.
struct LanczosRoutines {
  template <class R>
  using Orthogonalise = std::pair<double, double> (*)(size_t n, const R *image, const double *v, double beta,
                                                      const double *previous, double *next);
  Orthogonalise<double> orthogonalise;
  Orthogonalise<float> orthogonalise_single;
  void (*rescale)(size_t n, double factor, double *x, float *rounded);
};

struct InstructionSet {
  const char *name;
  // Products of more real multiplications go to BLAS, and matrices of more rows to LAPACK.
  double largest_product;
  int largest_eigenproblem;
  std::tuple<RunProducts<double>, RunProducts<cplx>, RunProducts<float>, RunProducts<Single<cplx>>,
             RunGathered<double>, RunGathered<cplx>, RunGathered<float>, RunGathered<Single<cplx>>,
             MatrixRoutines<double>, MatrixRoutines<cplx>, LanczosRoutines>
      routines;
};

const InstructionSet &portable_instructions();
const InstructionSet &avx2_instructions();
const InstructionSet &avx512_instructions();

// Those that this processor has, fastest first. The last, "blas", leaves all that it can to BLAS and LAPACK.
inline std::vector<const InstructionSet *> instruction_sets() {
  static const InstructionSet blas{"blas", 0, 0, portable_instructions().routines};
  std::vector<const InstructionSet *> sets;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")) sets.push_back(&avx512_instructions());
    sets.push_back(&avx2_instructions());
  }
#endif
  sets.insert(sets.end(), {&portable_instructions(), &blas});
  return sets;
}

inline const InstructionSet *instructions = nullptr;

template <class Routines> const Routines &vectorised() { return std::get<Routines>(instructions->routines); }

// out[j * stride + i] = scale in[i * columns + j], or its conjugate.
template <class T>
void transpose(int rows, int columns, const T *in, T *out, int stride, double scale = 1, bool conjugated = false) {
  vectorised<MatrixRoutines<T>>().transpose(rows, columns, in, out, stride, scale, conjugated);
}

}  // namespace lognmps
