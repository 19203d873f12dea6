// BLAS and LAPACK through the function pointers that SciPy exports, so nothing is linked.
#pragma once

#include <dlfcn.h>

#include <cstdint>
#include <vector>

#include "scalars.hpp"

namespace lognmps {

// Addresses of the Fortran routines for one scalar type; "he" stands for "sy" if it is real.
struct Routines {
  void *gemm, *herk, *axpy, *heevd, *heev;
};
template <class T> inline Routines routines{};
inline void *ddot = nullptr, *isamax = nullptr;

// SciPy may be built with integers of 32 or 64 bits. Ours are never negative, and an address is that of the low
// bytes, so 64 bits serve both: for arguments, work space, a status that starts at 0 and an index that is returned.
using Integer = std::int64_t;
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "integers are passed to BLAS by their low bytes");
template <class A> using Widened = std::conditional_t<std::is_same_v<A, int>, Integer, A>;

// Fortran takes every argument by address.
template <class A> auto address(A &argument) {
  if constexpr (std::is_pointer_v<A>) return argument;
  else return &argument;
}
template <class Result, class... Args> Result by_address(void *routine, Args... args) {
  return reinterpret_cast<Result (*)(decltype(address(args))...)>(routine)(address(args)...);
}
template <class Result = void, class... Args> Result fortran(void *routine, Args... args) {
  return by_address<Result, Widened<Args>...>(routine, args...);
}

// MKL and a BLAS built on OpenMP keep a limit on their threads for each caller, so a new thread must set its own.
inline std::vector<void (*)(int)> thread_limiters;

inline void find_thread_limiters(void *routine) {
  Dl_info owner;
  void *library = dladdr(routine, &owner) ? dlopen(owner.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
  if (!library) return;
  for (const char *name : {"MKL_Set_Num_Threads_Local", "omp_set_num_threads"})
    if (void *found = dlsym(library, name)) thread_limiters.push_back(reinterpret_cast<void (*)(int)>(found));
}

inline void keep_blas_on_this_thread() {
  for (auto limit : thread_limiters) limit(1);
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
  std::vector<Integer> int_work(int_size);
  Integer info = 0;
  if constexpr (is_complex<T>)
    fortran(routines<T>.heevd, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), size, int_work.data(), int_size, &info);
  else
    fortran(routines<T>.heevd, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            int_work.data(), int_size, &info);
  if (info == 0) return values;
  a = original, info = 0;
  if constexpr (is_complex<T>)
    fortran(routines<T>.heev, 'V', 'U', n, a.data(), n, values.data(), work.data(), size,
            real_work.data(), &info);
  else
    fortran(routines<T>.heev, 'V', 'U', n, a.data(), n, values.data(), work.data(), size, &info);
  if (info != 0) throw NumericalFailure("LAPACK could not diagonalise a density matrix with either driver");
  return values;
}

}  // namespace lognmps
