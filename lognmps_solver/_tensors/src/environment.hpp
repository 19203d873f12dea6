// MPO sites and environments.
#pragma once

#include <algorithm>
#include <tuple>

#include "buffer.hpp"
#include "layout.hpp"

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

  // From entries in any order. Those in the same place add up.
  SiteOperator(std::vector<Entry> unsorted, int in, int out, int d) : channels_in(in), channels_out(out), states(d) {
    auto place = [](const Entry &e) { return std::tie(e.bra, e.b, e.ket, e.a); };
    std::sort(unsorted.begin(), unsorted.end(), [&](const Entry &x, const Entry &y) { return place(x) < place(y); });
    entries.reserve(unsorted.size());
    for (const Entry &e : unsorted) {
      if (entries.empty() || place(entries.back()) != place(e)) entries.push_back(e);
      else entries.back().value += e.value;
      if (entries.back().value == T(0)) entries.pop_back();
    }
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
  Buffer<T> data;

  Environment(const Leg &bra, const Leg &ket, int n_channels)
      : bra_dims(bra.dims), ket_dims(ket.dims), channels(n_channels), blocks(channels * bra.dims.size()) {}

  void set_identity(int channel) {
    identity = channel;
    for (int l = 0; l < int(bra_dims.size()); ++l) block(channel, l).ket = l;
  }
  Block &block(int channel, int bra) { return blocks[bra * channels + channel]; }
  const Block &block(int channel, int bra) const { return blocks[bra * channels + channel]; }
};

}  // namespace lognmps
