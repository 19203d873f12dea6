// A time step within a Lanczos subspace. The arrays are so small that NumPy would spend all its time on the calls.
#pragma once

#include <algorithm>
#include <cmath>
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

}  // namespace lognmps
