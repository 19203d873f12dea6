// Where the blocks of a site tensor lie in its flat array.
#pragma once

#include <cstdint>
#include <vector>

#include "instructions.hpp"

namespace lognmps {

// All quantum numbers in one word: 16 parities in the low bits, and above them a linear hash of any
// number of U(1) charges. A collision would merge two sectors, which costs time but is still exact.
using Charge = std::uint64_t;
constexpr Charge parity_bits = 0xffff;
inline Charge fuse(Charge a, Charge b) {
  return ((a & ~parity_bits) + (b & ~parity_bits)) | ((a ^ b) & parity_bits);
}
inline Charge negate(Charge a) { return (0 - (a & ~parity_bits)) | (a & parity_bits); }

// A bond, as sectors of distinct charge.
struct Leg {
  std::vector<Charge> charges;
  std::vector<int> dims;

  int sectors() const { return int(dims.size()); }
  int dim() const {
    int total = 0;
    for (int d : dims) total += d;
    return total;
  }
  // The same sectors in the same order, seen from the other end of the chain.
  Leg reversed() const {
    Leg leg = *this;
    for (Charge &q : leg.charges) q = negate(q);
    return leg;
  }
};

// The sector of a leg that has a given charge. An open hash table, since one is made for every layout.
class SectorIndex {
 public:
  explicit SectorIndex(const Leg &leg) : charges_(leg.charges) {
    while ((size_t(1) << bits_) < 4 * charges_.size()) ++bits_;
    slots_.assign(size_t(1) << bits_, -1);
    for (int sector = 0; sector < leg.sectors(); ++sector) slots_[slot(charges_[sector])] = sector;
  }
  // -1 if there is none.
  int operator[](Charge charge) const { return slots_[slot(charge)]; }

 private:
  const std::vector<Charge> &charges_;
  int bits_ = 1;
  std::vector<int> slots_;

  size_t slot(Charge charge) const {
    constexpr Charge golden_ratio = 0x9e3779b97f4a7c15;
    size_t i = charge * golden_ratio >> (64 - bits_);
    while (slots_[i] >= 0 && charges_[slots_[i]] != charge) i = (i + 1) & (slots_.size() - 1);
    return i;
  }
};

// A[l, s, r] has one row-major block for each left sector l and site state s whose charges add up
// to that of a right sector r. The blocks of one r are stacked into one matrix with rows[r] rows.
struct Layout {
  Leg left, right;
  std::vector<Charge> site;
  std::vector<int> rows;
  std::vector<size_t> start;
  size_t size = 0, block_count = 0;

  Layout(Leg left_leg, std::vector<Charge> site_charges, Leg right_leg)
      : left(std::move(left_leg)), right(std::move(right_leg)), site(std::move(site_charges)),
        rows(right.sectors(), 0), start(right.sectors()), places_(left.sectors() * site.size()) {
    const SectorIndex index(right);
    for (int s = 0; s < states(); ++s)
      for (int l = 0; l < left.sectors(); ++l) {
        const int r = index[fuse(left.charges[l], site[s])];
        if (r < 0) continue;
        places_[l * states() + s] = {r, rows[r]};
        rows[r] += left.dims[l], ++block_count;
      }
    for (int r = 0; r < right.sectors(); ++r) {
      start[r] = size;
      size += size_t(rows[r]) * right.dims[r];
    }
  }

  int states() const { return int(site.size()); }
  // The right sector of block (l, s), or -1 if there is no such block.
  int sector(int l, int s) const { return places_[l * states() + s].sector; }
  int row(int l, int s) const { return places_[l * states() + s].row; }
  size_t offset(int l, int s) const {
    return start[sector(l, s)] + size_t(row(l, s)) * right.dims[sector(l, s)];
  }
  Layout reversed() const { return Layout(right.reversed(), site, left.reversed()); }

 private:
  struct Place {
    int sector = -1, row = 0;
  };
  std::vector<Place> places_;
};

// out[r, s, l] = in[l, s, r], where `to` is from.reversed().
template <class T> void reverse_blocks(const Layout &from, const T *in, const Layout &to, T *out) {
  for (int l = 0; l < from.left.sectors(); ++l)
    for (int s = 0; s < from.states(); ++s) {
      const int r = from.sector(l, s);
      if (r < 0) continue;
      const int m = from.left.dims[l], n = from.right.dims[r];
      transpose(m, n, in + from.offset(l, s), out + to.offset(r, s), m);
    }
}

}  // namespace lognmps
