// Sums of X X^H over many narrow blocks X, as a few deep products.
#pragma once

#include "instructions.hpp"

namespace lognmps {

// Adds weight sum (scale X) (scale X)^H to the lower triangle of a row-major matrix(n, n), and leaves
// the upper one undefined. A thread can have only one at a time.
template <class T> class Gram {
 public:
  Gram(int n, double weight, T *matrix) : n_(n), stride_(padded<T>(n)), weight_(weight), matrix_(matrix) {}

  // For a row-major x(n, columns).
  void add(const T *x, int columns, double scale) {
    if (double(n_) * n_ * columns * parts<T> * parts<T> > 2 * instructions->largest_product)
      return herk(n_, columns, weight_ * scale * scale, x, matrix_);
    transpose(n_, columns, x, next_rows(columns), stride_, scale, true);
  }

  // For the row-major x^H(columns, n).
  void add_adjoint(const T *adjoint, int columns, double scale) {
    T *to = next_rows(columns);
    for (int k = 0; k < columns; ++k, to += stride_, adjoint += n_)
      for (int i = 0; i < n_; ++i) to[i] = scale * adjoint[i];
  }

  // Multiplies out what is waiting, in strips of columns that start on the diagonal.
  void finish() {
    for (int j = 0; depth_ > 0 && j < n_; j += strip) {
      const Operand y{size_t(j), stride_, Source::ket}, c{size_t(j) * (n_ + 1), n_, Source::output};
      const Product product{n_ - j, std::min(strip, n_ - j), depth_, Form::adjoint, true, weight_, y, y, c};
      vectorised<RunProducts<T>>()(&product, &product + 1, {nullptr, nullptr, adjoints_, nullptr, matrix_, nullptr});
    }
    depth_ = 0;
  }

 private:
  // A strip is as wide as an efficient tile, and the waiting X^H are about as deep as one pass of a product.
  static constexpr int strip = 24 / parts<T>, deepest = 96;
  int n_, stride_, depth_ = 0;
  double weight_;
  T *matrix_, *adjoints_ = nullptr;

  T *next_rows(int count) {
    if (depth_ + count > deepest) finish();
    thread_local Buffer<T> memory;
    if (depth_ == 0) adjoints_ = memory.at_least(size_t(std::max(count, deepest)) * stride_);
    return adjoints_ + size_t(std::exchange(depth_, depth_ + count)) * stride_;
  }
};

}  // namespace lognmps
