// BLAS and LAPACK through the function pointers that SciPy exports, so nothing is linked.
#pragma once

#include <algorithm>
#include <complex>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>

namespace lognmps {

using cplx = std::complex<double>;
template <class T> constexpr bool is_complex = std::is_same_v<T, cplx>;
inline double conjugate(double x) { return x; }
inline cplx conjugate(cplx x) { return std::conj(x); }

struct NumericalFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Addresses of the Fortran routines for one scalar type; "he" stands for "sy" if it is real.
struct Routines {
  void *gemm, *herk, *axpy, *heevd, *heev;
};
template <class T> inline Routines routines{};
inline void *ddot = nullptr;

// Fortran takes every argument by address.
template <class A> auto address(A &argument) {
  if constexpr (std::is_pointer_v<A>) return argument;
  else return &argument;
}
template <class Result = void, class... Args> Result fortran(void *routine, Args... args) {
  return reinterpret_cast<Result (*)(decltype(address(args))...)>(routine)(address(args)...);
}

// Row-major C(m, n) = alpha op(A) op(B) + beta C, where op is 'N', 'T' or 'C'.
template <class T>
void gemm(char op_a, char op_b, int m, int n, int k, T alpha, const T *a, const T *b, T beta, T *c) {
  if (!is_complex<T> && op_a == 'C') op_a = 'T';
  if (!is_complex<T> && op_b == 'C') op_b = 'T';
  fortran(routines<T>.gemm, op_b, op_a, n, m, k, alpha, b, op_b == 'N' ? n : k, a, op_a == 'N' ? k : m,
          beta, c, n);
}

// Adds weight X X^H, for a row-major X(n, k), to the upper triangle of a row-major C(n, n).
template <class T> void add_gram(int n, int k, double weight, const T *x, T *c) {
  fortran(routines<T>.herk, 'L', is_complex<T> ? 'C' : 'T', n, k, weight, x, k, 1.0, c, n);
}

template <class T> void axpy(size_t n, T alpha, const T *x, T *y) {
  fortran(routines<T>.axpy, int(n), alpha, x, 1, y, 1);
}

// Re <x|y>.
template <class T> double real_dot(size_t n, const T *x, const T *y) {
  return fortran<double>(ddot, int(n * sizeof(T) / sizeof(double)), x, 1, y, 1);
}

// Diagonalises the Hermitian matrix given by the upper triangle of a row-major a(n, n). Row k of a
// becomes the conjugate of eigenvector k, in rising order. If divide and conquer fails, QR is tried.
template <class T> std::vector<double> diagonalise(int n, std::vector<T> &a) {
  const std::vector<T> original = a;
  std::vector<double> values(n);
  const int size = 2 * n * n + 66 * n + 1, int_size = 5 * n + 3;
  thread_local std::vector<T> work;
  thread_local std::vector<double> real_work;
  if (int(work.size()) < size) work.resize(size), real_work.resize(is_complex<T> ? size : 0);
  std::vector<int> int_work(int_size);
  int info = 0;
  if constexpr (is_complex<T>)
    fortran(routines<T>.heevd, 'V', 'L', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), size, int_work.data(), int_size, &info);
  else
    fortran(routines<T>.heevd, 'V', 'L', n, a.data(), n, values.data(), work.data(), size,
            int_work.data(), int_size, &info);
  if (info == 0) return values;
  a = original;
  if constexpr (is_complex<T>)
    fortran(routines<T>.heev, 'V', 'L', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), &info);
  else
    fortran(routines<T>.heev, 'V', 'L', n, a.data(), n, values.data(), work.data(), size, &info);
  if (info != 0) throw NumericalFailure("LAPACK could not diagonalise a density matrix with either driver");
  return values;
}

}  // namespace lognmps
