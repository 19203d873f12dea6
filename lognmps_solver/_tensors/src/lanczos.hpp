// The Lanczos iteration on a local operator.
#pragma once

#include <cmath>

#include "instructions.hpp"

namespace lognmps {

// Given Lanczos vectors 0..start, fills alpha and beta up to stop - 1 and the vectors up to stop.
// Returns the number of vectors in use: fewer than stop if they span an invariant space, in which
// case the last beta is zero. Functions of the operator do not need reorthogonalisation.
// With `single`, the operator acts in single precision, and all else stays in double.
template <class Operator, class T>
int lanczos(Operator &op, T *vectors, double *alpha, double *beta, int start, int stop, bool single) {
  const auto &routines = vectorised<LanczosRoutines>();
  const size_t n = op.ket_size * parts<T>;
  double *v = reinterpret_cast<double *>(vectors) + start * n;
  float *rounded = single ? op.single().input() : nullptr;
  if (single) std::copy_n(v, n, rounded);
  for (int j = start; j < stop; ++j, v += n) {
    double *next = v + n;
    const double *previous = j > 0 ? v - n : v, behind = j > 0 ? beta[j - 1] : 0.0;
    if (!single) op.apply(reinterpret_cast<const T *>(v), reinterpret_cast<T *>(next));
    const auto [diagonal, square] =
        single ? routines.orthogonalise_single(n, op.apply_single(), v, behind, previous, next)
               : routines.orthogonalise(n, next, v, behind, previous, next);
    alpha[j] = diagonal, beta[j] = std::sqrt(square);
    if (!std::isfinite(beta[j])) throw NumericalFailure("a NaN or an infinity appeared in the local solver");
    if (beta[j] <= 1e-14 * (std::abs(alpha[j]) + behind)) {
      beta[j] = 0;
      return j + 1;
    }
    routines.rescale(n, 1 / beta[j], next, rounded);
  }
  return stop;
}

}  // namespace lognmps
