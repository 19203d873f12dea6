// All that a visit to a site needs of a Hermitian MPO: its action there, the directions into which it takes a
// state, and the environment behind the new basis. The two classes do the same, for large and for small blocks.
// The left environment, the MPO site and the layout must outlive them.
#pragma once

#include "density.hpp"
#include "local.hpp"
#include "stacks.hpp"

namespace lognmps {

// Takes a product for each pair of blocks, whose results stay in the first-level cache.
template <class T> class BlockwiseHamiltonian : public LocalOperator<T> {
 public:
  BlockwiseHamiltonian(const Environment<T> &left, const SiteOperator<T> &w, const Environment<T> &right,
                       const Layout &layout)
      : LocalOperator<T>(left, w, right, layout, layout), left_(left), w_(w), layout_(layout) {}

  void enrich(DensityMatrix<T> &rho, const T *x, double weight) const {
    rho.add_channels(left_, w_, layout_, x, weight);
  }
  Environment<T> grown(const Layout &layout, const T *basis) const {
    return grow(left_, w_, layout, basis, layout, basis, true);
  }

 private:
  const Environment<T> &left_;
  const SiteOperator<T> &w_;
  const Layout &layout_;
};

// Takes two products for each block of a tensor, and makes the stacks once for all three jobs. It acts to the
// left, which a Hermitian operator allows, so that no block of an environment need be transposed:
//
//     conj(y[l, s, r]) = sum  V[l', s'][r'; b, l, s]  R[b][r', r]
template <class T> class StackedHamiltonian {
 public:
  const size_t bra_size, ket_size;

  StackedHamiltonian(const Environment<T> &left, const SiteOperator<T> &w, const Environment<T> &right,
                     const Layout &layout)
      : bra_size(layout.size), ket_size(layout.size), left_(left), w_(w), layout_(layout),
        stacks_(checked_stacks(left, w, right, layout)), image_(stacks_.plan(layout, true)) {
    const size_t stored = right.data.size(), unit_stride = largest_of(right.bra_dims);
    right_ = Buffer<T>(stored + unit_stride * unit_stride);
    require(std::max(right_.size(), image_.size) <= UINT32_MAX, "the blocks are too large to be stacked");
    std::copy_n(right.data.data(), stored, right_.data());
    fill_identity(int(unit_stride), right_.data() + stored);
    pair_rows(right);
  }

  // Those that the blockwise products would take.
  double flops() const { return 2 * parts<T> * parts<T> * multiplications_; }

  void apply(const T *x, T *y) const { run(stacks_.data.data(), x, right_.data(), y); }

  const SingleOperands<T> &single() {
    if (!single_) single_.emplace(stacks_.data, std::vector<T>(), right_, ket_size, bra_size);
    return *single_;
  }
  const float *apply_single() {
    return single().apply([&](auto *stacks, auto *, auto *x, auto *right, auto *y) { run(stacks, x, right, y); });
  }

  // As DensityMatrix::add_channels, with the adjoint of each channel. Together they span the same.
  void enrich(DensityMatrix<T> &rho, const T *x, double weight) const {
    const Layout &fused = rho.fused();
    require(fused.left.dims == layout_.left.dims && fused.states() == layout_.states(),
            "the Hamiltonian does not fit the density matrix");
    // The blocks of V for one channel and one matrix of rho are summed side by side, as its columns are.
    ChannelParts parts(fused.rows.size(), w_.channels_out);
    std::vector<char> written(layout_.left.dims.size() * w_.states * w_.channels_out, false);
    std::vector<Product> sums;
    sums.reserve(stacks_.terms.size());
    const Buffer<T> image = stacks_.image(layout_, x, Source::ket, [&](int r, const Term &term, const Operand &block) {
      const int q = fused.sector(term.l, term.s), rows = layout_.right.dims[r];
      const size_t offset = parts.place(q, term.channel, rows, fused.rows[q]) + fused.row(term.l, term.s);
      const bool add = std::exchange(written[(term.l * w_.states + term.s) * parts.channels + term.channel], true);
      sums.push_back({rows, layout_.left.dims[term.l], 0, Form::identity, add, 1.0, block, block,
                      {offset, fused.rows[q], Source::output}});
    });
    const Buffer<T> adjoints(parts.size);
    std::fill_n(adjoints.data(), parts.size, T(0));
    run_in_order(sums, {nullptr, nullptr, image.data(), nullptr, adjoints.data(), nullptr});
    rho.add_parts(parts, adjoints.data(), weight, true);
  }

  //     E'[b][r', r] = sum  V[l', s'][r'; b, l, s]  basis[l, s, r]
  Environment<T> grown(const Layout &layout, const T *basis) const {
    require(layout.left.dims == layout_.left.dims && layout.states() == layout_.states(),
            "the basis does not fit the Hamiltonian");
    Environment<T> out(layout.right, layout.right, w_.channels_out);
    if (int b = left_.identity >= 0 ? w_.continuation(left_.identity) : -1; b >= 0) out.set_identity(b);
    std::vector<Product> products;
    products.reserve(stacks_.terms.size());
    size_t size = 0;
    auto close = [&](int rb, const Term &term, const Operand &block) {
      const int r = layout.sector(term.l, term.s);
      if (r < 0 || term.channel == out.identity) return;
      auto &target = out.block(term.channel, rb);
      const int rows = layout.right.dims[rb], columns = layout.right.dims[r];
      const bool add = target.ket >= 0;
      if (!add) target = {r, size}, size += size_t(rows) * columns;
      require(target.ket == r, "an MPO channel has no definite charge");
      products.push_back({rows, columns, layout.left.dims[term.l], Form::plain, add, 1.0, block,
                          {layout.offset(term.l, term.s), columns, Source::ket},
                          {target.offset, columns, Source::output}});
    };
    // Enrichment may have brought blocks into the basis that have no stack yet.
    auto is_new = [&](int l, int s) { return layout.sector(l, s) >= 0 && layout_.sector(l, s) < 0; };
    const Stacks<T> others(left_, w_, is_new, [](auto...) { return true; });
    const Buffer<T> image = stacks_.image(layout, basis, Source::environment, close);
    const Buffer<T> other_image = others.image(layout, basis, Source::sums, close);
    out.data = Buffer<T>(size);
    run_in_order(products, {image.data(), other_image.data(), basis, nullptr, out.data.data(), nullptr});
    return out;
  }

 private:
  using Term = typename Stacks<T>::Term;
  const Environment<T> &left_;
  const SiteOperator<T> &w_;
  const Layout &layout_;
  Stacks<T> stacks_;
  typename Stacks<T>::Image image_;
  Buffer<T> right_;              // R, and then an identity matrix
  Buffer<RowPair> pairs_;        // a row of V and a row of R, for one block of y after another
  std::vector<size_t> starts_;   // in `pairs_`, by (l, s)
  double multiplications_ = 0;
  std::optional<SingleOperands<T>> single_;

  // The leading blocks are those that act within the layout.
  static Stacks<T> checked_stacks(const Environment<T> &left, const SiteOperator<T> &w, const Environment<T> &right,
                                  const Layout &layout) {
    require(left.bra_dims == layout.left.dims && left.ket_dims == layout.left.dims &&
                right.bra_dims == layout.right.dims && right.ket_dims == layout.right.dims &&
                right.channels == w.channels_out && w.states == layout.states(),
            "the environments, the MPO site and the layout do not fit together");
    auto present = [&](int l, int s) { return layout.sector(l, s) >= 0; };
    return Stacks<T>(left, w, present, [&](int lb, int sb, int b, int l, int s) {
      return present(l, s) && right.block(b, layout.sector(lb, sb)).ket == layout.sector(l, s);
    });
  }

  void pair_rows(const Environment<T> &right) {
    auto each_leading = [&](auto visit) {
      for (size_t i = 0; i < stacks_.stacks.size(); ++i) {
        const auto &stack = stacks_.stacks[i];
        const int rb = layout_.sector(stack.l, stack.s);
        for (size_t t = stack.first; t < stack.last; ++t)
          if (const Term &term = stacks_.terms[t]; term.leading) visit(i, rb, term, term.l * w_.states + term.s);
      }
    };
    starts_.assign(layout_.left.dims.size() * w_.states + 1, 0);
    each_leading([&](size_t, int rb, const Term &, int block) { starts_[block + 1] += right.bra_dims[rb]; });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    pairs_ = Buffer<RowPair>(starts_.back());
    std::vector<size_t> next = starts_;
    const size_t unit_stride = largest_of(right.bra_dims);
    std::pair<size_t, int> counted{0, -1};  // the last stack and channel whose product with R is in the flops
    each_leading([&](size_t i, int rb, const Term &term, int block) {
      const auto &stack = stacks_.stacks[i];
      const auto [r, offset] = right.block(term.channel, rb);
      const bool identity = term.channel == right.identity;
      const int rows = right.bra_dims[rb], columns = right.ket_dims[r];
      const size_t a = image_.offsets[i] + term.column, b = identity ? right.data.size() : offset;
      const size_t b_stride = identity ? unit_stride : columns;
      RowPair *pairs = pairs_.data() + next[block];
      for (int k = 0; k < rows; ++k) pairs[k] = {std::uint32_t(a + k * stack.stride), std::uint32_t(b + k * b_stride)};
      next[block] += rows;
      const bool closes = std::exchange(counted, {i, term.channel}) != std::pair(i, term.channel) && !identity;
      multiplications_ += double(left_.bra_dims[stack.l]) * columns *
                          ((term.identity ? 0 : left_.ket_dims[term.l]) + (closes ? rows : 0));
    });
  }

  template <class U> void run(const U *stacks, const U *x, const U *right, U *y) const {
    thread_local Buffer<U> memory;
    U *image = memory.at_least(image_.size);
    image_.batch.template run<U>(nullptr, nullptr, x, stacks, image);
    parallel_for(layout_.left.dims.size(), flops() / 2, [&](size_t l) {
      const FlushSubnormals flush(std::is_same_v<Real<U>, float>);
      const size_t *start = starts_.data() + l * w_.states;
      for (int s = 0; s < w_.states; ++s)
        if (const int r = layout_.sector(int(l), s); r >= 0)
          vectorised<RunGathered<U>>()(pairs_.data() + start[s], pairs_.data() + start[s + 1], image, right,
                                       y + layout_.offset(int(l), s), layout_.left.dims[l], layout_.right.dims[r]);
    });
  }

  static void run_in_order(const std::vector<Product> &products, const Arrays<T> &arrays) {
    vectorised<RunProducts<T>>()(products.data(), products.data() + products.size(), arrays);
  }
};

}  // namespace lognmps
