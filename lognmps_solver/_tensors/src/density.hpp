// The reduced density matrix of a bond and its site, and the truncated basis that it yields.
#pragma once

#include <cmath>
#include <functional>

#include "environment.hpp"

namespace lognmps {

template <class T> struct Basis {
  Layout layout;
  std::vector<T> data;
  double discarded;
};

// rho[(l, s), (l', s')], with one matrix for each charge that the left leg and the site can fuse to.
template <class T> class DensityMatrix {
 public:
  DensityMatrix(const Leg &left, const std::vector<Charge> &site)
      : fused_(left, site, every_charge(left, site)), matrices_(fused_.rows.size()) {}

  // rho += sum_k x_k x_k^H, traced over the right leg.
  void add_states(const Layout &layout, const T *states, int count) {
    require(layout.left.charges == fused_.left.charges && layout.left.dims == fused_.left.dims &&
                layout.site == fused_.site, "the states do not fit the density matrix");
    parallel_for(layout.rows.size(), count * flops(), [&](size_t r) {
      if (layout.rows[r] == 0) return;
      const auto &charges = fused_.right.charges;
      const size_t q = std::lower_bound(charges.begin(), charges.end(), layout.right.charges[r]) - charges.begin();
      for (int k = 0; k < count; ++k)
        add_gram(layout.rows[r], layout.right.dims[r], 1.0, states + k * layout.size + layout.start[r], matrix(q));
    });
  }

  // rho += weight sum_b U[b] U[b]^H / |U[b]|^2, with U the half contraction of env, w and the ket:
  // the directions, in old sectors or new ones, into which the MPO takes the ket.
  void add_channels(const Environment<T> &env, const SiteOperator<T> &w, const Layout &layout, const T *ket,
                    double weight) {
    require(env.bra_dims == fused_.left.dims && w.states == fused_.states(),
            "the environment does not fit the density matrix");
    const HalfContraction<T> half(env, w, layout, [](int, int, int, int) { return true; });
    const size_t channels = w.channels_out;
    std::vector<std::vector<T>> parts(matrices_.size() * channels);
    auto part_of = [&](const auto &block) -> std::vector<T> & {
      return parts[fused_.sector(block.l, block.s) * channels + block.channel];
    };
    for (const auto &block : half.blocks) {
      const size_t size = size_t(fused_.rows[fused_.sector(block.l, block.s)]) * block.columns;
      require(part_of(block).empty() || part_of(block).size() == size, "an MPO channel has no definite charge");
      part_of(block).resize(size);
    }
    parallel_for(half.blocks.size(), half.flops, [&](size_t i) {
      const auto &block = half.blocks[i];
      half.accumulate(block, ket, part_of(block).data() + size_t(fused_.row(block.l, block.s)) * block.columns);
    });
    std::vector<double> norms(channels, 0.0);
    for (size_t i = 0; i < parts.size(); ++i)
      if (!parts[i].empty()) norms[i % channels] += real_dot(parts[i].size(), parts[i].data(), parts[i].data());
    for (double norm : norms)
      if (!std::isfinite(norm)) throw NumericalFailure("a NaN or an infinity appeared in an operator or a state");
    const double noise = 1e-26 * *std::max_element(norms.begin(), norms.end());
    parallel_for(matrices_.size(), channels * flops(), [&](size_t q) {
      for (size_t b = 0; b < channels; ++b)
        if (const auto &part = parts[q * channels + b]; !part.empty() && norms[b] > noise)
          add_gram(fused_.rows[q], int(part.size() / fused_.rows[q]), weight / norms[b], part.data(), matrix(q));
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

    std::vector<std::vector<double>> values(matrices_.size());
    parallel_for(matrices_.size(), 40 * flops(), [&](size_t q) {
      if (traces[q] > 1e-4 * cutoff * total) values[q] = diagonalise(fused_.rows[q], matrices_[q]);
    });
    std::vector<std::pair<double, int>> ranking;
    double discarded = 0;
    for (size_t q = 0; q < values.size(); ++q) {
      if (values[q].empty()) discarded += traces[q];
      for (double value : values[q])
        if (value > 4e-16 * traces[q]) ranking.emplace_back(value, int(q));
    }
    std::sort(ranking.begin(), ranking.end(), std::greater<>());
    size_t kept = ranking.size();
    while (kept > 1 && (kept > size_t(max_bond) || discarded + ranking[kept - 1].first <= cutoff * total))
      discarded += ranking[--kept].first;
    // Cutting through a multiplet would break the symmetry behind it.
    while (kept < std::min(ranking.size(), size_t(max_bond)) && ranking[kept].first > 0.999 * ranking[kept - 1].first)
      discarded -= ranking[kept++].first;

    std::vector<int> counts(matrices_.size(), 0);
    for (size_t i = 0; i < kept; ++i) ++counts[ranking[i].second];
    return isometry(counts, total > 0 ? std::max(discarded, 0.0) / total : 0.0);
  }

 private:
  Layout fused_;
  std::vector<std::vector<T>> matrices_;

  static Leg every_charge(const Leg &left, const std::vector<Charge> &site) {
    std::vector<Charge> charges;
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

  Basis<T> isometry(const std::vector<int> &counts, double discarded) const {
    Leg leg;
    std::vector<T> data;
    for (size_t q = 0; q < counts.size(); ++q) {
      if (counts[q] == 0) continue;
      leg.charges.push_back(fused_.right.charges[q]);
      leg.dims.push_back(counts[q]);
      const size_t n = fused_.rows[q], last = matrices_[q].size() / n - 1;
      for (size_t i = 0; i < n; ++i)
        for (int k = 0; k < counts[q]; ++k) data.push_back(conjugate(matrices_[q][(last - k) * n + i]));
    }
    return {Layout(fused_.left, fused_.site, leg), std::move(data), discarded};
  }
};

}  // namespace lognmps
