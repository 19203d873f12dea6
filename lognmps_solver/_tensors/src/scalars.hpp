// The number types of the kernel, and the errors that it raises.
#pragma once

#include <complex>
#include <stdexcept>
#include <type_traits>

namespace lognmps {

using cplx = std::complex<double>;

template <class T> using Real = decltype(std::real(T()));
template <class T> constexpr bool is_complex = !std::is_same_v<T, Real<T>>;
// How many real numbers make one T.
template <class T> constexpr int parts = is_complex<T> ? 2 : 1;
template <class T> using Single = std::conditional_t<is_complex<T>, std::complex<float>, float>;

template <class T> T conjugate(T x) {
  if constexpr (is_complex<T>) return std::conj(x);
  else return x;
}

template <class T> T narrow(cplx x) {
  if constexpr (is_complex<T>) return T(x);
  else return T(x.real());
}

struct NumericalFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void require(bool condition, const char *message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace lognmps
