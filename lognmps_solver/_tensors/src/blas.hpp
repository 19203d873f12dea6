// BLAS and LAPACK through the function pointers that SciPy exports, so nothing is linked.
#pragma once

#include <vector>

#include "scalars.hpp"

namespace lognmps {

// Addresses of the Fortran routines for one scalar type; "he" stands for "sy" if it is real.
struct Routines {
  void *gemm, *herk, *axpy, *heevd, *heev;
};
template <class T> inline Routines routines{};
inline void *ddot = nullptr, *isamax = nullptr;

// Fortran takes every argument by address.
template <class A> auto address(A &argument) {
  if constexpr (std::is_pointer_v<A>) return argument;
  else return &argument;
}
template <class Result = void, class... Args> Result fortran(void *routine, Args... args) {
  return reinterpret_cast<Result (*)(decltype(address(args))...)>(routine)(address(args)...);
}

// Row-major C(m, n) = alpha A B + beta C, or with the adjoint of A.
template <class T>
void gemm(bool adjoint, int m, int n, int k, T alpha, const T *a, int a_stride, const T *b, int b_stride, T beta, T *c,
          int c_stride) {
  const char form = !adjoint ? 'N' : is_complex<T> ? 'C' : 'T';
  fortran(routines<T>.gemm, 'N', form, n, m, k, alpha, b, b_stride, a, a_stride, beta, c, c_stride);
}

// Adds weight X X^H, for a row-major X(n, k), to the lower triangle of a row-major C(n, n).
template <class T> void herk(int n, int k, double weight, const T *x, T *c) {
  fortran(routines<T>.herk, 'U', is_complex<T> ? 'C' : 'T', n, k, weight, x, k, 1.0, c, n);
}

template <class T> void axpy(size_t n, T alpha, const T *x, T *y) {
  fortran(routines<T>.axpy, int(n), alpha, x, 1, y, 1);
}

// Re <x|y>.
template <class T> double real_dot(size_t n, const T *x, const T *y) {
  return fortran<double>(ddot, int(n * sizeof(T) / sizeof(double)), x, 1, y, 1);
}

inline float largest_size(size_t n, const float *x) {
  return n ? std::abs(x[std::max(fortran<int>(isamax, int(n), x, 1), 1) - 1]) : 0;
}

// Diagonalises the Hermitian matrix given by the lower triangle of a row-major a(n, n). Row k of a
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
    fortran(routines<T>.heevd, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), size, int_work.data(), int_size, &info);
  else
    fortran(routines<T>.heevd, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            int_work.data(), int_size, &info);
  if (info == 0) return values;
  a = original;
  if constexpr (is_complex<T>)
    fortran(routines<T>.heev, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), &info);
  else
    fortran(routines<T>.heev, 'V', 'U', n, a.data(), n, values.data(), work.data(), size, &info);
  if (info != 0) throw NumericalFailure("LAPACK could not diagonalise a density matrix with either driver");
  return values;
}

}  // namespace lognmps
