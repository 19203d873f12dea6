// MPO sites, environments, and the contraction of both with a ket that every other routine starts from.
#pragma once

#include <deque>

#include "blas.hpp"
#include "layout.hpp"
#include "parallel.hpp"

namespace lognmps {

// The non-zero elements of W[a, b, bra state, ket state], sorted by (bra state, b, ket state, a).
template <class T> struct SiteOperator {
  struct Entry {
    int a, b, bra, ket;
    T value;
  };
  std::vector<Entry> entries;
  int channels_in, channels_out, states;

  SiteOperator(const T *w, int in, int out, int d) : channels_in(in), channels_out(out), states(d) {
    for (int bra = 0; bra < d; ++bra)
      for (int b = 0; b < out; ++b)
        for (int ket = 0; ket < d; ++ket)
          for (int a = 0; a < in; ++a)
            if (T value = w[((size_t(a) * out + b) * d + bra) * d + ket]; value != T(0))
              entries.push_back({a, b, bra, ket, value});
  }

  // The channel that is nothing but channel a times the identity, or -1.
  int continuation(int a) const {
    std::vector<int> ones(channels_out, 0);
    for (const Entry &e : entries)
      ones[e.b] += e.a == a && e.bra == e.ket && e.value == T(1) ? 1 : -states;
    auto found = std::find(ones.begin(), ones.end(), states);
    return found == ones.end() ? -1 : int(found - ones.begin());
  }
};

// E[channel][bra, ket]. A channel has a definite charge, so it has at most one block per bra sector.
// The identity channel is not stored, and multiplying by it is skipped.
template <class T> struct Environment {
  struct Block {
    int ket = -1;
    size_t offset = 0;
  };
  std::vector<int> bra_dims, ket_dims;
  int channels, identity = -1;
  std::vector<Block> blocks;
  std::vector<T> data;

  Environment(const Leg &bra, const Leg &ket, int n_channels)
      : bra_dims(bra.dims), ket_dims(ket.dims), channels(n_channels), blocks(channels * bra.dims.size()) {}

  void set_identity(int channel) {
    identity = channel;
    for (int l = 0; l < int(bra_dims.size()); ++l) block(channel, l).ket = l;
  }
  Block &block(int channel, int bra) { return blocks[bra * channels + channel]; }
  const Block &block(int channel, int bra) const { return blocks[bra * channels + channel]; }
  const T *matrix(int channel, int bra) const {
    return channel == identity ? nullptr : data.data() + block(channel, bra).offset;
  }
};

inline void require(bool condition, const char *message) {
  if (!condition) throw std::invalid_argument(message);
}

// The plan of the block products in
//
//     U[b][l', s', r] = sum  E[a][l', l]  W[a, b, s', s]  ket[l, s, r]
//
// for the blocks that wanted(l', s', b, r) accepts, in the order of (l', s', b). It points into E.
template <class T> struct HalfContraction {
  struct Term {
    T factor;
    const T *matrix;  // null for the identity
    size_t offset;
    int inner;
  };
  struct Block {
    int l, s, channel, r, rows, columns;
    size_t first, last;
  };
  std::vector<Block> blocks;
  double flops = 0;

  template <class Wanted>
  HalfContraction(const Environment<T> &env, const SiteOperator<T> &w, const Layout &ket, Wanted wanted) {
    require(env.channels == w.channels_in && env.ket_dims == ket.left.dims && w.states == ket.states(),
            "the environment, the MPO site and the ket do not fit together");
    for (int lb = 0; lb < int(env.bra_dims.size()); ++lb)
      for (const auto &e : w.entries) {
        const int l = env.block(e.a, lb).ket;
        const int r = l < 0 ? -1 : ket.sector(l, e.ket);
        if (r < 0 || !wanted(lb, e.bra, e.b, r)) continue;
        if (blocks.empty() || blocks.back().l != lb || blocks.back().s != e.bra || blocks.back().channel != e.b)
          blocks.push_back({lb, e.bra, e.b, r, env.bra_dims[lb], ket.right.dims[r], terms_.size(), terms_.size()});
        require(blocks.back().r == r, "an MPO channel has no definite charge");
        add({e.value, env.matrix(e.a, lb), ket.offset(l, e.ket), ket.left.dims[l]});
      }
  }
  HalfContraction(const HalfContraction &) = delete;

  // out += U, for one block.
  void accumulate(const Block &block, const T *ket, T *out) const { sum(block, ket, T(1), out); }

  // One block of U, as factor * matrix. The matrix lasts until this thread calls again.
  std::pair<T, const T *> evaluate(const Block &block, const T *ket) const {
    const Term &term = terms_[block.first];
    if (block.last == block.first + 1 && !term.matrix) return {term.factor, ket + term.offset};
    thread_local std::vector<T> scratch;
    if (size_t n = size_t(block.rows) * block.columns; scratch.size() < n) scratch.resize(n);
    sum(block, ket, T(0), scratch.data());
    return {T(1), scratch.data()};
  }

 private:
  std::vector<Term> terms_;
  std::deque<std::vector<T>> sums_;

  void sum(const Block &block, const T *ket, T keep, T *out) const {
    const size_t n = size_t(block.rows) * block.columns;
    for (size_t t = block.first; t < block.last; ++t, keep = T(1)) {
      const Term &term = terms_[t];
      if (term.matrix) {
        gemm('N', 'N', block.rows, block.columns, term.inner, term.factor, term.matrix, ket + term.offset, keep, out);
      } else {
        if (keep == T(0)) std::fill_n(out, n, T(0));
        axpy(n, term.factor, ket + term.offset, out);
      }
    }
  }

  // Terms on the same block of the ket are summed here, once, instead of in every product.
  void add(const Term &term) {
    Block &block = blocks.back();
    if (block.last == block.first || terms_.back().offset != term.offset) {
      terms_.push_back(term);
      ++block.last;
      flops += 4.0 * block.rows * block.columns * term.inner;
      return;
    }
    Term &previous = terms_.back();
    const size_t n = size_t(block.rows) * term.inner;
    auto include = [&](const Term &part) {
      if (part.matrix) axpy(n, part.factor, part.matrix, sums_.back().data());
      else for (size_t i = 0; i < n; i += term.inner + 1) sums_.back()[i] += part.factor;
    };
    if (sums_.empty() || previous.matrix != sums_.back().data()) {
      sums_.emplace_back(n, T(0));
      include(previous);
      previous.factor = T(1);
      previous.matrix = sums_.back().data();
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
  std::vector<std::vector<const typename HalfContraction<T>::Block *>> by_sector(out.bra_dims.size());
  size_t size = 0;
  for (const auto &block : half.blocks) {
    const int rb = bra_layout.sector(block.l, block.s);
    auto &target = out.block(block.channel, rb);
    if (target.ket < 0) {
      target = {block.r, size};
      size += size_t(out.bra_dims[rb]) * block.columns;
    }
    require(target.ket == block.r, "an MPO channel has no definite charge");
    by_sector[rb].push_back(&block);
  }
  out.data.assign(size, T(0));
  parallel_for(by_sector.size(), half.flops, [&](size_t rb) {
    for (const auto *block : by_sector[rb]) {
      auto [factor, u] = half.evaluate(*block, ket);
      gemm('C', 'N', out.bra_dims[rb], block->columns, block->rows, factor,
           bra + bra_layout.offset(block->l, block->s), u, T(1),
           out.data.data() + out.block(block->channel, int(rb)).offset);
    }
  });
  return out;
}

}  // namespace lognmps
