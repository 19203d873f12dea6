// All eigenvalues of a density matrix first, and its leading eigenvectors once it is known how many are kept.
#pragma once

#include <numeric>

#include "instructions.hpp"

namespace lognmps {

template <class T> class Eigensystem {
 public:
  std::vector<double> values;  // falling

  Eigensystem() = default;

  // Of the lower triangle of a row-major matrix(n, n), whose norm is of the order of `size`.
  Eigensystem(int n, std::vector<T> matrix, double size) {
    if (n <= instructions->largest_eigenproblem && std::isnormal(size)) {
      reduction_ = vectorised<EigenRoutines<T>>().reduce(n, matrix.data(), 1 / size);
      const std::vector<double> &found = reduction_.diagonal;
      if (ql_iteration(reduction_.diagonal, reduction_.off_diagonal, rotations_)) {
        order_.resize(n);
        std::iota(order_.begin(), order_.end(), 0);
        std::sort(order_.begin(), order_.end(), [&](int i, int j) { return found[i] > found[j]; });
        values.reserve(n);
        for (int i : order_) values.push_back(size * found[i]);
        return;
      }
    }
    values = diagonalise(n, matrix);
    std::reverse(values.begin(), values.end());
    lapack_rows_ = std::move(matrix);
  }

  // The first `count` eigenvectors, as the columns of a row-major matrix.
  void leading(int count, T *out) const {
    if (lapack_rows_.empty())
      return vectorised<EigenRoutines<T>>().vectors(reduction_, rotations_, order_.data(), count, out);
    const size_t n = values.size();
    for (size_t i = 0; i < n; ++i)
      for (int k = 0; k < count; ++k) *out++ = conjugate(lapack_rows_[(n - 1 - k) * n + i]);
  }

 private:
  Reduction<T> reduction_;
  Rotations rotations_;
  std::vector<int> order_;
  std::vector<T> lapack_rows_;
};

}  // namespace lognmps
