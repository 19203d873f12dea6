// The vectorised routines for any processor, in the compiler's own vectors of 16 bytes.
#include "instructions.hpp"

namespace lognmps {
namespace {

constexpr int registers = 16, widest_tile = 3;

template <class R> struct Wide {
  typedef R Type __attribute__((vector_size(16)));
  static constexpr int lanes = 16 / sizeof(R);

  static int first(int n) { return n; }
  static Type load(const R *from, int n) {
    Type vector = {from[0]};
    if (n == lanes) std::memcpy(&vector, from, sizeof vector);
    else
      for (int k = 1; k < lanes - 1; ++k) vector[k] = k < n ? from[k] : 0;
    return vector;
  }
  static void store(R *to, Type vector, int n) {
    for (int k = 0; k < lanes; ++k)
      if (k < n) to[k] = vector[k];
  }
  static Type from_wide(Type vector) { return vector; }
  static Type swap_pairs(Type vector) {
    Type swapped = {};
    for (int k = 0; k < lanes; ++k) swapped[k] = vector[k ^ 1];
    return swapped;
  }
};
template <class R> using Narrow = Wide<R>;

double sum_of_lanes(Wide<double>::Type vector) { return vector[0] + vector[1]; }

#include "vectorised.hpp"

}  // namespace

// BLAS probably has longer vectors, so these pay only while its cost is that of the call.
const InstructionSet &portable_instructions() {
  static const InstructionSet set{"portable", 300, 100, all_routines};
  return set;
}

}  // namespace lognmps
