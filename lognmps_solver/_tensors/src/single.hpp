// The operands of a local operator in single precision, which has twice the lanes and half the memory traffic.
#pragma once

#include <limits>

#include "batch.hpp"

namespace lognmps {

template <class T> class SingleOperands {
 public:
  SingleOperands(const Buffer<T> &left, const std::vector<T> &sums, const Buffer<T> &right, size_t ket_size,
                 size_t bra_size)
      : left_(rounded(left)), sums_(rounded(sums)), right_(rounded(right)), x_(ket_size), y_(bra_size) {}

  // About the error of one application. It is infinite if the elements do not fit single precision.
  double rounding() const {
    // Products of three such numbers are still normal.
    constexpr float range = 1e12f;
    const bool fits = largest_ < range && largest_ > 1 / range;
    return fits ? largest_ * std::numeric_limits<float>::epsilon() / 2 : std::numeric_limits<double>::infinity();
  }

  // The vector to act on, and the result, as real numbers.
  float *input() const { return reinterpret_cast<float *>(x_.data()); }
  // `run` takes the left operand, the sums, the vector, the right operand and the result.
  template <class Run> const float *apply(Run run) const {
    run(left_.data(), sums_.data(), x_.data(), right_.data(), y_.data());
    return reinterpret_cast<const float *>(y_.data());
  }

 private:
  float largest_ = 0;
  Buffer<Single<T>> left_, sums_, right_, x_, y_;

  template <class Array> Buffer<Single<T>> rounded(const Array &array) {
    Buffer<Single<T>> out(array.size());
    float *numbers = reinterpret_cast<float *>(out.data());
    std::copy_n(reinterpret_cast<const double *>(array.data()), array.size() * parts<T>, numbers);
    largest_ = std::max(largest_, largest_size(array.size() * parts<T>, numbers));
    return out;
  }
};

}  // namespace lognmps
