// Several MPOs as one, up to a centre site. Channels that are multiples of each other become one channel,
// so the arms of an MPS are contracted once with all that the operators have in common.
#pragma once

#include <array>
#include <cstring>
#include <map>

#include "environment.hpp"

namespace lognmps {

template <class T> class Bundle {
 public:
  using Site = SiteOperator<T>;
  // The sites of one operator, as seen from the left end and from the right end.
  using Compiled = std::array<std::vector<const Site *>, 2>;

  std::array<std::vector<Site>, 2> arms;
  std::vector<Site> centers;  // one for each operator, between the channels of the two arms

  // With `adjoint`, of the adjoints of the operators.
  Bundle(const std::vector<Compiled> &operators, size_t center, bool adjoint) : adjoint_(adjoint) {
    require(!operators.empty(), "a bundle needs an operator");
    const size_t length = operators[0][0].size();
    for (const Compiled &each : operators)
      for (const auto &sites : each)
        require(sites.size() == length && center < length && std::count(sites.begin(), sites.end(), nullptr) == 0,
                "the operators and the state differ in length");
    std::array<std::vector<Images>, 2> images;
    for (int side : {0, 1}) {
      images[side].assign(operators.size(), {{0, T(1)}});
      for (size_t depth = 0; depth < (side == 0 ? center : length - 1 - center); ++depth)
        merge_site(operators, side, depth, images[side]);
    }
    for (size_t o = 0; o < operators.size(); ++o) {
      const Site &w = *operators[o][0][center];
      require(images[1][o].size() == size_t(w.channels_out), "the sites of an operator do not fit together");
      std::vector<Entry> entries = renamed(w, images[0][o]);
      for (Entry &e : entries) e.value *= images[1][o][e.b].factor, e.b = images[1][o][e.b].channel;
      centers.emplace_back(std::move(entries), channels(0), channels(1), w.states);
    }
  }

 private:
  using Entry = typename Site::Entry;
  // A channel of one operator is this multiple of a channel of the bundle.
  struct Image {
    int channel;
    T factor;
  };
  using Images = std::vector<Image>;
  bool adjoint_;

  int channels(int side) const { return arms[side].empty() ? 1 : arms[side].back().channels_out; }

  // The entries of w, coming in from the channels of the bundle.
  std::vector<Entry> renamed(const Site &w, const Images &images) const {
    require(images.size() == size_t(w.channels_in), "the sites of an operator do not fit together");
    std::vector<Entry> entries = w.entries;
    for (Entry &e : entries) {
      if (adjoint_) std::swap(e.bra, e.ket), e.value = conjugate(e.value);
      e.value *= images[e.a].factor, e.a = images[e.a].channel;
    }
    return entries;
  }

  // Adds a site to an arm, and moves the images on to the bond behind it.
  void merge_site(const std::vector<Compiled> &operators, int side, size_t depth, std::vector<Images> &images) {
    const int states = operators[0][side][depth]->states;
    std::map<std::vector<std::uint64_t>, Image> known;  // with the pivot of the first such column
    std::vector<Entry> merged;
    for (size_t o = 0; o < operators.size(); ++o) {
      const Site &w = *operators[o][side][depth];
      require(w.states == states, "the operators differ in the size of a site");
      std::vector<std::vector<Entry>> columns(w.channels_out);
      for (const Entry &e : Site(renamed(w, images[o]), channels(side), w.channels_out, states).entries)
        columns[e.b].push_back(e);
      images[o].clear();
      for (const std::vector<Entry> &column : columns) {
        const T size = pivot(column);
        const auto [place, is_new] = known.emplace(fingerprint(column, size), Image{int(known.size()), size});
        const Image &first = place->second;
        images[o].push_back({first.channel, ratio(size, first.factor)});
        if (is_new)
          for (const Entry &e : column) merged.push_back({e.a, first.channel, e.bra, e.ket, e.value});
      }
    }
    arms[side].emplace_back(std::move(merged), channels(side), int(known.size()), states);
  }

  // Complex division need not give exactly one, which the identity channel depends on.
  static T ratio(T a, T b) { return a == b ? T(1) : a / b; }

  // The first large entry. Unlike the largest, it is not chosen by rounding in a tie.
  static T pivot(const std::vector<Entry> &column) {
    double largest = 0;
    for (const Entry &e : column) largest = std::max(largest, std::abs(e.value));
    for (const Entry &e : column)
      if (std::abs(e.value) > 0.9 * largest) return e.value;
    return T(1);
  }

  // Equal for columns that are proportional to 14 digits. If rounding parts two that are, that costs only time.
  static std::vector<std::uint64_t> fingerprint(const std::vector<Entry> &column, T size) {
    constexpr int ignored_bits = 7;
    auto rounded = [](double value) {
      std::uint64_t bits = 0;
      if (value != 0) std::memcpy(&bits, &value, sizeof bits);
      return (bits + (1 << (ignored_bits - 1))) >> ignored_bits;
    };
    std::vector<std::uint64_t> key;
    key.reserve(4 * column.size());
    for (const Entry &e : column)
      key.insert(key.end(), {std::uint64_t(e.a), std::uint64_t(e.bra) << 32 | std::uint64_t(e.ket),
                             rounded(std::real(ratio(e.value, size))), rounded(std::imag(ratio(e.value, size)))});
    return key;
  }
};

}  // namespace lognmps
