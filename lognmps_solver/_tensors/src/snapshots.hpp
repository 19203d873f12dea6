// A time step within a Lanczos subspace. The arrays are so small that NumPy would spend all its time on the calls.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace lognmps {

// out[k, j] = exp(-z[k] fractions[j]).
inline void decays(size_t n, const double *z, size_t times, const double *fractions, double *out) {
  for (size_t k = 0; k < n; ++k)
    for (size_t j = 0; j < times; ++j) *out++ = std::exp(-z[k] * fractions[j]);
}

// Row j of `out` is the first Lanczos vector with its part in Ritz vector k multiplied by decay[k, j], and brought
// to the norm norms[j]. Returns the largest amplitude of the last Lanczos vector, for rows of norm one.
inline double snapshots(size_t size, size_t n, const double *vectors, size_t times, const double *decay,
                        const double *norms, double *out) {
  std::vector<double> amplitudes(n);
  double tail = 0;
  for (size_t j = 0; j < times; ++j) {
    double square = 0, element = 0;
    for (size_t k = 0; k < n; ++k) {
      amplitudes[k] = vectors[k] * decay[k * times + j];
      square += amplitudes[k] * amplitudes[k];
    }
    const double inverse = 1 / std::sqrt(square);
    for (size_t i = 0; i < size; ++i) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (size_t k = 0; k < n; ++k) sum += vectors[i * n + k] * amplitudes[k];
      element = sum * inverse;
      *out++ = element * norms[j];
    }
    tail = std::isnan(element) ? element : std::max(tail, std::abs(element));
  }
  return tail;
}

// Replaces the rows of the row-major x(count, size) by fewer, whose x^T x lacks a trace of at most `negligible`.
// Returns how many. They are the triangular factor of Gram-Schmidt on the columns, the longest first.
inline size_t condense(size_t count, size_t size, double *x, double negligible) {
  std::vector<double> rest(x, x + count * size), squares(size), pivot(count);
  for (size_t kept = 0; kept < count; ++kept, x += size) {
    std::fill(squares.begin(), squares.end(), 0.0);
    for (size_t j = 0; j < count; ++j)
      for (size_t i = 0; i < size; ++i) squares[i] += rest[j * size + i] * rest[j * size + i];
    if (std::accumulate(squares.begin(), squares.end(), 0.0) <= negligible) return kept;
    const size_t longest = std::max_element(squares.begin(), squares.end()) - squares.begin();
    const double inverse = 1 / std::sqrt(squares[longest]);
    std::fill_n(x, size, 0.0);
    for (size_t j = 0; j < count; ++j) {
      pivot[j] = rest[j * size + longest] * inverse;
      for (size_t i = 0; i < size; ++i) x[i] += pivot[j] * rest[j * size + i];
    }
    for (size_t j = 0; j < count; ++j)
      for (size_t i = 0; i < size; ++i) rest[j * size + i] -= pivot[j] * x[i];
  }
  return count;
}

}  // namespace lognmps
