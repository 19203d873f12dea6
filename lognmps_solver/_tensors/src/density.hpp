// The reduced density matrix of a bond and its site, and the truncated basis that it yields.
#pragma once

#include <cmath>
#include <functional>

#include "contraction.hpp"
#include "eigensystem.hpp"
#include "gram.hpp"

namespace lognmps {

template <class T> struct Basis {
  Layout layout;
  Buffer<T> data;
  double discarded;
};

// Where the directions U[b] of each channel lie in one array: a part for each matrix of a density matrix.
struct ChannelParts {
  struct Part {
    size_t offset = 0;
    int directions = 0;
  };
  std::vector<Part> parts;  // by matrix and channel
  size_t channels, size = 0;

  ChannelParts(size_t matrices, size_t n_channels) : parts(matrices * n_channels), channels(n_channels) {}

  // The offset of a part, which is given room when it is first asked for.
  size_t place(int matrix, int channel, int directions, int length) {
    Part &part = parts[matrix * channels + channel];
    if (part.directions == 0) {
      part = {size, directions};
      size += size_t(directions) * length;
    }
    require(part.directions == directions, "an MPO channel has no definite charge");
    return part.offset;
  }
};

// rho[(l, s), (l', s')], with one matrix for each charge that the left leg and the site can fuse to.
template <class T> class DensityMatrix {
 public:
  DensityMatrix(const Leg &left, const std::vector<Charge> &site)
      : fused_(left, site, every_charge(left, site)), matrices_(fused_.rows.size()) {}

  // The rows of its matrices.
  const Layout &fused() const { return fused_; }

  // rho += sum_k x_k x_k^H, traced over the right leg.
  void add_states(const Layout &layout, const T *states, int count) {
    require(layout.left.charges == fused_.left.charges && layout.left.dims == fused_.left.dims &&
                layout.site == fused_.site, "the states do not fit the density matrix");
    parallel_for(layout.rows.size(), count * flops(), [&](size_t r) {
      if (layout.rows[r] == 0) return;
      const auto &charges = fused_.right.charges;
      const size_t q = std::lower_bound(charges.begin(), charges.end(), layout.right.charges[r]) - charges.begin();
      Gram<T> gram(layout.rows[r], 1.0, matrix(q));
      for (int k = 0; k < count; ++k) gram.add(states + k * layout.size + layout.start[r], layout.right.dims[r], 1.0);
      gram.finish();
    });
  }

  // rho += weight sum_b U[b] U[b]^H / |U[b]|^2, with U the half contraction of env, w and the ket:
  // the directions, in old sectors or new ones, into which the MPO takes the ket.
  void add_channels(const Environment<T> &env, const SiteOperator<T> &w, const Layout &layout, const T *ket,
                    double weight) {
    require(env.bra_dims == fused_.left.dims && w.states == fused_.states(),
            "the environment does not fit the density matrix");
    const HalfContraction<T> half(env, w, layout, [](int, int, int, int) { return true; });
    // The blocks of U[b] that belong to one matrix of rho are stacked, as its rows are.
    ChannelParts parts(matrices_.size(), w.channels_out);
    std::vector<int> filled(parts.parts.size(), 0);
    Batch batch(half.terms());
    for (const auto &block : half.blocks) {
      const int q = fused_.sector(block.l, block.s);
      const size_t offset = parts.place(q, block.channel, block.columns, fused_.rows[q]) +
                            size_t(fused_.row(block.l, block.s)) * block.columns;
      filled[q * parts.channels + block.channel] += block.rows;
      batch.start_task();
      half.plan(block, {offset, block.columns, Source::output}, false, batch);
    }
    const Buffer<T> u(parts.size);
    for (size_t i = 0; i < filled.size(); ++i)
      if (const int rows = fused_.rows[i / parts.channels]; filled[i] < rows)
        std::fill_n(u.data() + parts.parts[i].offset, size_t(rows) * parts.parts[i].directions, T(0));
    batch.run<T>(env.data.data(), half.sums.data(), ket, nullptr, u.data());
    add_parts(parts, u.data(), weight, false);
  }

  // The same for U[b] that lie in `u`, each part row-major, or as its row-major adjoint.
  void add_parts(const ChannelParts &parts, const T *u, double weight, bool adjoint) {
    const size_t channels = parts.channels;
    std::vector<double> norms(channels, 0.0);
    for (size_t q = 0; q < matrices_.size(); ++q)
      for (size_t b = 0; b < channels; ++b)
        if (const auto [offset, directions] = parts.parts[q * channels + b]; directions)
          norms[b] += real_dot(size_t(fused_.rows[q]) * directions, u + offset, u + offset);
    for (double norm : norms)
      if (!std::isfinite(norm)) throw NumericalFailure("a NaN or an infinity appeared in an operator or a state");
    const double noise = 1e-26 * *std::max_element(norms.begin(), norms.end());
    std::vector<double> scales(channels);
    for (size_t b = 0; b < channels; ++b) scales[b] = norms[b] > noise ? 1 / std::sqrt(norms[b]) : 0.0;
    parallel_for(matrices_.size(), channels * flops(), [&](size_t q) {
      const auto *own = parts.parts.data() + q * channels;
      if (std::none_of(own, own + channels, [](const auto &part) { return part.directions; })) return;
      Gram<T> gram(fused_.rows[q], weight, matrix(q));
      for (size_t b = 0; b < channels; ++b) {
        if (own[b].directions == 0 || scales[b] == 0) continue;
        if (adjoint) gram.add_adjoint(u + own[b].offset, own[b].directions, scales[b]);
        else gram.add(u + own[b].offset, own[b].directions, scales[b]);
      }
      gram.finish();
    });
  }

  // The isometry onto the fewest eigenvectors, at most max_bond, that leave out no more than `cutoff`
  // of the trace. It consumes the density matrix.
  Basis<T> truncate(double cutoff, int max_bond) {
    std::vector<double> traces(matrices_.size(), 0.0);
    double total = 0;
    for (size_t q = 0; q < matrices_.size(); ++q) {
      for (size_t i = 0; i < matrices_[q].size(); i += fused_.rows[q] + 1) traces[q] += std::real(matrices_[q][i]);
      total += traces[q];
    }
    if (!std::isfinite(total)) throw NumericalFailure("a NaN or an infinity appeared in a density matrix");

    // A sector of this weight keeps no state. An element of this size changes the weights by its square.
    const double empty = 1e-4 * cutoff * total, negligible = std::min(empty, 1e-9 * total);
    std::vector<Eigensystem<T>> systems(matrices_.size());
    parallel_for(matrices_.size(), 40 * flops(), [&](size_t q) {
      if (traces[q] > empty) systems[q] = {fused_.rows[q], std::move(matrices_[q]), traces[q], negligible};
    });
    std::vector<std::pair<double, int>> ranking;
    ranking.reserve(size_t(fused_.left.dim()) * fused_.states());
    double discarded = 0;
    for (size_t q = 0; q < systems.size(); ++q) {
      if (systems[q].values.empty()) discarded += traces[q];
      for (double value : systems[q].values)
        if (value > 4e-16 * traces[q]) ranking.emplace_back(value, int(q));
    }
    std::sort(ranking.begin(), ranking.end(), std::greater<>());
    size_t kept = ranking.size();
    while (kept > 1 && (kept > size_t(max_bond) || discarded + ranking[kept - 1].first <= cutoff * total))
      discarded += ranking[--kept].first;
    // Cutting through a multiplet would break the symmetry behind it, and leave the choice to rounding.
    // It is kept whole if there is room, and else dropped whole unless that would cost a quarter of the bond.
    auto splits = [&](size_t k) { return k < ranking.size() && ranking[k].first > 0.999 * ranking[k - 1].first; };
    while (kept < size_t(max_bond) && splits(kept)) discarded -= ranking[kept++].first;
    size_t whole = kept;
    while (whole > 0 && splits(whole)) --whole;
    while (4 * whole >= 3 * size_t(max_bond) && kept > whole) discarded += ranking[--kept].first;

    std::vector<int> counts(matrices_.size(), 0);
    for (size_t i = 0; i < kept; ++i) ++counts[ranking[i].second];
    return isometry(systems, counts, total > 0 ? std::max(discarded, 0.0) / total : 0.0);
  }

 private:
  Layout fused_;
  std::vector<std::vector<T>> matrices_;

  static Leg every_charge(const Leg &left, const std::vector<Charge> &site) {
    std::vector<Charge> charges;
    charges.reserve(left.charges.size() * site.size());
    for (Charge l : left.charges)
      for (Charge s : site) charges.push_back(fuse(l, s));
    std::sort(charges.begin(), charges.end());
    charges.erase(std::unique(charges.begin(), charges.end()), charges.end());
    return {charges, std::vector<int>(charges.size(), 1)};
  }

  T *matrix(size_t q) {
    matrices_[q].resize(size_t(fused_.rows[q]) * fused_.rows[q]);
    return matrices_[q].data();
  }

  double flops() const {
    double total = 0;
    for (double n : fused_.rows) total += n * n * n / fused_.states();
    return total;
  }

  Basis<T> isometry(const std::vector<Eigensystem<T>> &systems, const std::vector<int> &counts,
                    double discarded) const {
    Leg leg;
    std::vector<size_t> kept;
    for (size_t q = 0; q < counts.size(); ++q) {
      if (counts[q] == 0) continue;
      leg.charges.push_back(fused_.right.charges[q]);
      leg.dims.push_back(counts[q]);
      kept.push_back(q);
    }
    Layout layout(fused_.left, fused_.site, std::move(leg));
    Buffer<T> data(layout.size);
    parallel_for(kept.size(), 10 * flops(), [&](size_t r) {
      systems[kept[r]].leading(counts[kept[r]], data.data() + layout.start[r]);
    });
    return {std::move(layout), std::move(data), discarded};
  }
};

}  // namespace lognmps
