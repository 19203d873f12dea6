// One product of blocks, described by offsets so that it can be run on other arrays and in either precision.
#pragma once

#include <array>
#include <cstdint>

#include "scalars.hpp"

namespace lognmps {

// The arrays that the blocks of a contraction lie in. `closing` is what a half contraction is multiplied by.
enum class Source : std::uint8_t { environment, sums, ket, closing, output, scratch };
template <class T> using Arrays = std::array<const T *, 6>;

// A row-major block.
struct Operand {
  size_t offset;
  int stride;
  Source source;

  template <class T> const T *in(const Arrays<T> &arrays) const { return arrays[size_t(source)] + offset; }
};

// What A stands for in a product. The identity has no elements.
enum class Form : std::uint8_t { plain, adjoint, identity };

// C(m, n) = factor A(m, k) B(k, n), plus the old C if `add` is set.
struct Product {
  int m, n, k;
  Form form;
  bool add;
  cplx factor;
  Operand a, b, c;
};

// Where a row of A and a row of B start, whose outer product is one term of a sum.
struct RowPair {
  std::uint32_t a, b;
};

}  // namespace lognmps
