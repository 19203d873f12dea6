// All eigenvalues of a Hermitian matrix first, and its leading eigenvectors once it is known how many are wanted.
#pragma once

#include <numeric>

#include "instructions.hpp"

namespace lognmps {

template <class T> class Eigensystem {
 public:
  std::vector<double> values;  // falling

  Eigensystem() = default;

  // Of the lower triangle of a row-major matrix(n, n), whose norm is of the order of `size`.
  // The matrix may be changed by `negligible`, if that saves work.
  Eigensystem(int n, std::vector<T> matrix, double size, double negligible) {
    if (n <= instructions->largest_eigenproblem && std::isnormal(size)) {
      reduction_ = vectorised<MatrixRoutines<T>>().reduce(n, matrix.data(), 1 / size);
      // At least a tenth of the rounding error that the reduction has made.
      if (find_values(size, std::max(negligible / size, std::numeric_limits<double>::epsilon() / 20))) return;
    }
    values = diagonalise(n, matrix);
    std::reverse(values.begin(), values.end());
    lapack_rows_ = std::move(matrix);
  }

  // Of minus a real tridiagonal matrix, so that its lowest states lead. There are no values if that fails.
  Eigensystem(int n, const double *diagonal, const double *off_diagonal)
      : reduction_{{diagonal, diagonal + n}, std::vector<double>(n), std::vector<T>(n, T(1)), {}} {
    std::copy_n(off_diagonal, n - 1, reduction_.off_diagonal.data());
    double size = std::numeric_limits<double>::min();
    for (int i = 0; i < n; ++i) size = std::max({size, std::abs(diagonal[i]), std::abs(reduction_.off_diagonal[i])});
    for (int i = 0; i < n; ++i) reduction_.diagonal[i] /= -size, reduction_.off_diagonal[i] /= -size;
    // Small couplings are data here, not rounding. Only those are dropped whose squares would underflow.
    find_values(size, 1e-130);
  }

  // The first `count` eigenvectors, as the columns of a row-major matrix.
  void leading(int count, T *out) const {
    if (lapack_rows_.empty())
      return vectorised<MatrixRoutines<T>>().vectors(reduction_, rotations_, order_.data(), count, out);
    const size_t n = values.size();
    for (size_t i = 0; i < n; ++i)
      for (int k = 0; k < count; ++k) *out++ = conjugate(lapack_rows_[(n - 1 - k) * n + i]);
  }

 private:
  Reduction<T> reduction_;
  Rotations rotations_;
  std::vector<int> order_;
  std::vector<T> lapack_rows_;

  bool find_values(double size, double negligible) {
    const std::vector<double> &found = reduction_.diagonal;
    if (!ql_iteration(reduction_.diagonal, reduction_.off_diagonal, negligible, rotations_)) return false;
    order_.resize(found.size());
    std::iota(order_.begin(), order_.end(), 0);
    std::sort(order_.begin(), order_.end(), [&](int i, int j) { return found[i] > found[j]; });
    values.reserve(found.size());
    for (int i : order_) values.push_back(size * found[i]);
    return true;
  }
};

}  // namespace lognmps
