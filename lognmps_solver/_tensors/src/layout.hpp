// Where the blocks of a site tensor lie in its flat array.
#pragma once

#include <cstdint>
#include <unordered_map>
#include <vector>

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

// A[l, s, r] has one row-major block for each left sector l and site state s whose charges add up
// to that of a right sector r. The blocks of one r are stacked into one matrix with rows[r] rows.
struct Layout {
  Leg left, right;
  std::vector<Charge> site;
  std::vector<int> rows;
  std::vector<size_t> start;
  size_t size = 0;

  Layout(Leg left_leg, std::vector<Charge> site_charges, Leg right_leg)
      : left(std::move(left_leg)), right(std::move(right_leg)), site(std::move(site_charges)),
        rows(right.sectors(), 0), start(right.sectors()), sector_(left.sectors() * site.size(), -1),
        row_(sector_.size()) {
    std::unordered_map<Charge, int> index;
    for (int r = 0; r < right.sectors(); ++r) index[right.charges[r]] = r;
    for (int s = 0; s < states(); ++s)
      for (int l = 0; l < left.sectors(); ++l) {
        auto found = index.find(fuse(left.charges[l], site[s]));
        if (found == index.end()) continue;
        sector_[l * states() + s] = found->second;
        row_[l * states() + s] = rows[found->second];
        rows[found->second] += left.dims[l];
      }
    for (int r = 0; r < right.sectors(); ++r) {
      start[r] = size;
      size += size_t(rows[r]) * right.dims[r];
    }
  }

  int states() const { return int(site.size()); }
  // The right sector of block (l, s), or -1 if there is no such block.
  int sector(int l, int s) const { return sector_[l * states() + s]; }
  int row(int l, int s) const { return row_[l * states() + s]; }
  size_t offset(int l, int s) const {
    return start[sector(l, s)] + size_t(row(l, s)) * right.dims[sector(l, s)];
  }
  Layout reversed() const { return Layout(right.reversed(), site, left.reversed()); }

 private:
  std::vector<int> sector_, row_;
};

// out[r, s, l] = in[l, s, r], where `to` is from.reversed().
template <class T> void reverse_blocks(const Layout &from, const T *in, const Layout &to, T *out) {
  for (int l = 0; l < from.left.sectors(); ++l)
    for (int s = 0; s < from.states(); ++s) {
      const int r = from.sector(l, s);
      if (r < 0) continue;
      const T *source = in + from.offset(l, s);
      T *target = out + to.offset(r, s);
      const size_t m = from.left.dims[l], n = from.right.dims[r];
      for (size_t i = 0; i < m; ++i)
        for (size_t j = 0; j < n; ++j) target[j * m + i] = source[i * n + j];
    }
}

}  // namespace lognmps
