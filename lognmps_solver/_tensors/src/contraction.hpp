// The contraction of an environment and an MPO site with a ket, which every other routine starts from.
#pragma once

#include "batch.hpp"
#include "environment.hpp"

namespace lognmps {

// The block products in
//
//     U[b][l', s', r] = sum  E[a][l', l]  W[a, b, s', s]  ket[l, s, r]
//
// for the blocks that wanted(l', s', b, r) accepts, in the order of (l', s', b).
template <class T> struct HalfContraction {
  struct Block {
    int l, s, channel, r, rows, columns;
    size_t first, last;
  };
  std::vector<Block> blocks;
  std::vector<T> sums;  // of the blocks of E that act on the same block of the ket

  template <class Wanted>
  HalfContraction(const Environment<T> &env, const SiteOperator<T> &w, const Layout &ket, Wanted wanted) {
    require(env.channels == w.channels_in && env.ket_dims == ket.left.dims && w.states == ket.states(),
            "the environment, the MPO site and the ket do not fit together");
    terms_.reserve(env.bra_dims.size() * w.entries.size()), blocks.reserve(terms_.capacity());
    for (int lb = 0; lb < int(env.bra_dims.size()); ++lb)
      for (const auto &e : w.entries) {
        const auto [l, offset] = env.block(e.a, lb);
        const int r = l < 0 ? -1 : ket.sector(l, e.ket);
        if (r < 0 || !wanted(lb, e.bra, e.b, r)) continue;
        if (blocks.empty() || blocks.back().l != lb || blocks.back().s != e.bra || blocks.back().channel != e.b)
          blocks.push_back({lb, e.bra, e.b, r, env.bra_dims[lb], ket.right.dims[r], terms_.size(), terms_.size()});
        require(blocks.back().r == r, "an MPO channel has no definite charge");
        add(env, {e.value, e.a == env.identity ? Form::identity : Form::plain,
                  {offset, ket.left.dims[l], Source::environment}, ket.offset(l, e.ket)});
      }
  }

  size_t terms() const { return terms_.size(); }

  // Appends the products that write one block of U to `target`, or add it.
  void plan(const Block &block, const Operand &target, bool add, Batch &batch) const {
    for (size_t t = block.first; t < block.last; ++t, add = true) {
      const Term &term = terms_[t];
      batch.push({block.rows, block.columns, term.matrix.stride, term.form, add, term.factor, term.matrix,
                  {term.ket, block.columns, Source::ket}, target});
    }
  }

 private:
  struct Term {
    T factor;
    Form form;
    Operand matrix;
    size_t ket;
  };
  std::vector<Term> terms_;

  // Terms on the same block of the ket are summed here, once, instead of in every product.
  void add(const Environment<T> &env, const Term &term) {
    Block &block = blocks.back();
    if (block.last == block.first || terms_.back().ket != term.ket) {
      terms_.push_back(term);
      ++block.last;
      return;
    }
    Term &previous = terms_.back();
    const int inner = term.matrix.stride;
    const size_t n = size_t(block.rows) * inner;
    auto include = [&](const Term &part) {
      T *sum = sums.data() + sums.size() - n;
      if (part.form == Form::plain) axpy(n, part.factor, env.data.data() + part.matrix.offset, sum);
      else for (size_t i = 0; i < n; i += inner + 1) sum[i] += part.factor;
    };
    if (previous.matrix.source != Source::sums) {
      sums.resize(sums.size() + n);
      include(previous);
      previous = {T(1), Form::plain, {sums.size() - n, inner, Source::sums}, term.ket};
    }
    include(term);
  }
};

// Extends an environment by one site:  E'[b][r', r] = sum conj(bra[l', s', r']) U[b][l', s', r].
// `isometric` promises that bra and ket are the same isometry, so the identity stays the identity.
template <class T>
Environment<T> grow(const Environment<T> &env, const SiteOperator<T> &w, const Layout &bra_layout, const T *bra,
                    const Layout &ket_layout, const T *ket, bool isometric) {
  require(env.bra_dims == bra_layout.left.dims && w.states == bra_layout.states(),
          "the environment, the MPO site and the bra do not fit together");
  Environment<T> out(bra_layout.right, ket_layout.right, w.channels_out);
  if (int b = isometric && env.identity >= 0 ? w.continuation(env.identity) : -1; b >= 0) out.set_identity(b);
  const HalfContraction<T> half(env, w, ket_layout, [&](int l, int s, int b, int) {
    return b != out.identity && bra_layout.sector(l, s) >= 0;
  });

  // The blocks of U for each block of E', in the order in which those of the bra are stacked.
  using Block = typename HalfContraction<T>::Block;
  std::vector<const Block *> pieces(out.blocks.size() * w.states, nullptr);
  for (const Block &block : half.blocks)
    pieces[(size_t(bra_layout.sector(block.l, block.s)) * out.channels + block.channel) * w.states + block.s] = &block;

  Batch batch(half.terms() + half.blocks.size());
  size_t size = 0;
  for (size_t i = 0; i < out.blocks.size(); ++i) {
    const int rows = out.bra_dims[i / out.channels];
    auto &target = out.blocks[i];
    const Block *const *first = pieces.data() + i * w.states, *const *last = first + w.states;
    for (bool add = false; (first = std::find_if(first, last, [](const Block *p) { return p; })) != last; add = true) {
      const Block &top = **first;
      if (!add) {
        batch.start_task();
        target = {top.r, size};
        size += size_t(rows) * top.columns;
      }
      // Blocks that follow each other in the bra are stacked likewise, and take one product.
      int height = 0;
      for (; first != last; ++first) {
        if (!*first) continue;
        const Block &block = **first;
        if (bra_layout.row(block.l, block.s) != bra_layout.row(top.l, top.s) + height) break;
        require(target.ket == block.r, "an MPO channel has no definite charge");
        half.plan(block, {size_t(height) * top.columns, top.columns, Source::scratch}, false, batch);
        height += block.rows;
      }
      const Operand a{bra_layout.offset(top.l, top.s), rows, Source::closing}, u{0, top.columns, Source::scratch};
      const Operand c{target.offset, top.columns, Source::output};
      batch.push({rows, top.columns, height, Form::adjoint, add, 1.0, a, u, c});
    }
  }
  out.data = Buffer<T>(size);
  batch.run(env.data.data(), half.sums.data(), ket, bra, out.data.data());
  return out;
}

}  // namespace lognmps
