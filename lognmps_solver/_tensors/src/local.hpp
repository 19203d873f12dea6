// An MPO projected onto one site.
#pragma once

#include <optional>

#include "contraction.hpp"
#include "single.hpp"

namespace lognmps {

//     y[l', s', r'] = sum  L[a][l', l]  W[a, b, s', s]  x[l, s, r]  R[b][r', r]
//
// The block products are planned once. L must outlive this object.
template <class T> class LocalOperator {
 public:
  const size_t bra_size, ket_size;

  LocalOperator(const Environment<T> &left, const SiteOperator<T> &w, const Environment<T> &right,
                const Layout &bra, const Layout &ket)
      : bra_size(bra.size), ket_size(ket.size), left_(left) {
    require(left.bra_dims == bra.left.dims && right.bra_dims == bra.right.dims && right.ket_dims == ket.right.dims &&
                right.channels == w.channels_out && w.states == bra.states(),
            "the environments, the MPO site and the layouts do not fit together");
    HalfContraction<T> half(left, w, ket, [&](int l, int s, int b, int r) {
      const int rb = bra.sector(l, s);
      return rb >= 0 && right.block(b, rb).ket == r;
    });
    const std::vector<size_t> offsets = stack_transposed(right, w);
    batch_ = Batch(half.terms() + half.blocks.size());
    const auto *end = half.blocks.data() + half.blocks.size();
    for (const auto *first = half.blocks.data(), *last = first; first != end; first = last) {
      while (last != end && last->l == first->l && last->s == first->s) ++last;
      const int rb = bra.sector(first->l, first->s);
      const Operand y{bra.offset(first->l, first->s), bra.right.dims[rb], Source::output};
      plan_block(half, first, last, right.identity, offsets.data() + size_t(rb) * right.channels, y);
    }
    sums_ = std::move(half.sums);
  }

  double flops() const { return batch_.flops<T>(); }

  void apply(const T *x, T *y) const { run(left_.data.data(), sums_.data(), x, right_.data(), y); }

  // The operands in single precision, made when first asked for.
  const SingleOperands<T> &single() {
    if (!single_) single_.emplace(left_.data, sums_, right_, ket_size, bra_size);
    return *single_;
  }
  const float *apply_single() {
    return single().apply([&](auto *...arrays) { run(arrays...); });
  }

 private:
  // Blocks of U are fused into one product up to this size, at which they stay in the first-level cache.
  static constexpr size_t fused_bytes = 16384;

  using Block = typename HalfContraction<T>::Block;
  const Environment<T> &left_;
  std::vector<T> sums_;
  Buffer<T> right_;
  Batch batch_;
  std::optional<SingleOperands<T>> single_;

  template <class U> void run(const U *left, const U *sums, const U *x, const U *right, U *y) const {
    std::fill_n(y, bra_size, U(0));
    batch_.run(left, sums, x, right, y);
  }

  // For each r', stacks the R[b][r', r]^T of the channels that W uses. Returns where each of them starts.
  std::vector<size_t> stack_transposed(const Environment<T> &right, const SiteOperator<T> &w) {
    std::vector<char> used(right.channels, false);
    for (const auto &e : w.entries) used[e.b] = e.b != right.identity;
    std::vector<size_t> offsets(right.blocks.size());
    size_t size = 0;
    auto each_block = [&](auto visit) {
      for (int rb = 0; rb < int(right.bra_dims.size()); ++rb)
        for (int b = 0; b < right.channels; ++b)
          if (const auto &block = right.block(b, rb); used[b] && block.ket >= 0)
            visit(right.bra_dims[rb], right.ket_dims[block.ket], block.offset,
                  offsets[size_t(rb) * right.channels + b]);
    };
    each_block([&](int rows, int columns, size_t, size_t &to) {
      to = size;
      size += size_t(columns) * rows;
    });
    right_ = Buffer<T>(size);
    each_block([&](int rows, int columns, size_t from, size_t to) {
      transpose(rows, columns, right.data.data() + from, right_.data() + to, rows);
    });
    return offsets;
  }

  // One block of y. The U[b] of neighbouring channels are put side by side, so that one product with the
  // stack of their R[b] sums over b.
  void plan_block(const HalfContraction<T> &half, const Block *first, const Block *last, int identity,
                  const size_t *offsets, const Operand &y) {
    batch_.start_task();
    while (first != last) {
      if (first->channel == identity) {
        half.plan(*first++, y, true, batch_);
        continue;
      }
      const int rows = first->rows;
      const size_t start = offsets[first->channel];
      int width = first->columns;
      const Block *stop = first + 1;
      while (stop != last && stop->channel != identity && offsets[stop->channel] == start + size_t(width) * y.stride &&
             size_t(rows) * (width + stop->columns) * sizeof(T) <= fused_bytes)
        width += stop++->columns;
      for (size_t column = 0; first != stop; column += first++->columns)
        half.plan(*first, {column, width, Source::scratch}, false, batch_);
      batch_.push({rows, y.stride, width, Form::plain, true, 1.0, {0, width, Source::scratch},
                   {start, y.stride, Source::closing}, y});
    }
  }
};

}  // namespace lognmps
