// An MPO projected onto one site, and the Lanczos iteration on it.
#pragma once

#include <cmath>

#include "environment.hpp"

namespace lognmps {

//     y[l', s', r'] = sum  L[a][l', l]  W[a, b, s', s]  x[l, s, r]  R[b][r', r]
//
// The block products are planned once. L and R must outlive this object.
template <class T> class LocalOperator {
 public:
  const size_t bra_size, ket_size;

  LocalOperator(const Environment<T> &left, const SiteOperator<T> &w, const Environment<T> &right,
                const Layout &bra, const Layout &ket)
      : bra_size(bra.size), ket_size(ket.size),
        half_(checked(left, w, right, bra, ket), w, ket, [&](int l, int s, int b, int r) {
          const int rb = bra.sector(l, s);
          return rb >= 0 && right.block(b, rb).ket == r;
        }) {
    for (size_t i = 0; i < half_.blocks.size(); ++i) {
      const auto &block = half_.blocks[i];
      const int rb = bra.sector(block.l, block.s);
      const size_t offset = bra.offset(block.l, block.s);
      if (outputs_.empty() || outputs_.back().offset != offset) outputs_.push_back({offset, bra.right.dims[rb], i, i});
      ++outputs_.back().last;
      right_.push_back(right.matrix(block.channel, rb));
    }
  }

  void apply(const T *x, T *y) const {
    std::fill_n(y, bra_size, T(0));
    parallel_for(outputs_.size(), half_.flops, [&](size_t k) {
      const Output &output = outputs_[k];
      for (size_t i = output.first; i < output.last; ++i) {
        const auto &block = half_.blocks[i];
        if (!right_[i]) {
          half_.accumulate(block, x, y + output.offset);
          continue;
        }
        auto [factor, u] = half_.evaluate(block, x);
        gemm('N', 'T', block.rows, output.columns, block.columns, factor, u, right_[i], T(1), y + output.offset);
      }
    });
  }

  // Given Lanczos vectors 0..start, fills alpha and beta up to stop - 1 and the vectors up to stop.
  // Returns the number of vectors in use: fewer than stop if they span an invariant space, in which
  // case the last beta is zero. Functions of the operator do not need reorthogonalisation.
  int lanczos(T *vectors, double *alpha, double *beta, int start, int stop) const {
    const size_t n = ket_size;
    for (int j = start; j < stop; ++j) {
      T *v = vectors + j * n, *next = v + n;
      apply(v, next);
      if (j > 0) axpy(n, T(-beta[j - 1]), v - n, next);
      alpha[j] = real_dot(n, v, next);
      axpy(n, T(-alpha[j]), v, next);
      beta[j] = std::sqrt(real_dot(n, next, next));
      if (!std::isfinite(beta[j])) throw NumericalFailure("a NaN or an infinity appeared in the local solver");
      if (beta[j] <= 1e-14 * (std::abs(alpha[j]) + (j > 0 ? beta[j - 1] : 0.0))) {
        beta[j] = 0;
        return j + 1;
      }
      const double scale = 1 / beta[j];
      for (size_t i = 0; i < n; ++i) next[i] *= scale;
    }
    return stop;
  }

 private:
  struct Output {
    size_t offset;
    int columns;
    size_t first, last;
  };
  HalfContraction<T> half_;
  std::vector<Output> outputs_;
  std::vector<const T *> right_;

  static const Environment<T> &checked(const Environment<T> &left, const SiteOperator<T> &w,
                                       const Environment<T> &right, const Layout &bra, const Layout &ket) {
    require(left.bra_dims == bra.left.dims && right.bra_dims == bra.right.dims && right.ket_dims == ket.right.dims &&
                right.channels == w.channels_out && w.states == bra.states(),
            "the environments, the MPO site and the layouts do not fit together");
    return left;
  }
};

}  // namespace lognmps
