// Single passes over arrays: transposition, and the vector operations of a Lanczos step.
// Part of vectorised.hpp.

// Real elements move in squares of four by four, which are shuffled within registers.
template <class T>
void transpose_block(int rows, int columns, const T *in, T *out, int stride, double scale, bool conjugated) {
  const size_t m = rows, n = columns;
  const double imaginary_scale = conjugated ? -scale : scale;
  auto move = [&](size_t i, size_t j) {
    const T x = in[i * n + j];
    if constexpr (is_complex<T>) out[j * stride + i] = {scale * x.real(), imaginary_scale * x.imag()};
    else out[j * stride + i] = scale * x;
  };
  size_t i = 0;
  for (; i + 4 <= m; i += 4) {
    size_t j = 0;
    if constexpr (!is_complex<T>)
      for (; j + 4 <= n; j += 4) {
        typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
        const Four a = *(const Four *)(in + i * n + j), b = *(const Four *)(in + (i + 1) * n + j);
        const Four c = *(const Four *)(in + (i + 2) * n + j), d = *(const Four *)(in + (i + 3) * n + j);
        const Four ab[2] = {{a[0], b[0], a[2], b[2]}, {a[1], b[1], a[3], b[3]}};
        const Four cd[2] = {{c[0], d[0], c[2], d[2]}, {c[1], d[1], c[3], d[3]}};
        LOGNMPS_UNROLL for (int k = 0; k < 2; ++k) {
          *(Four *)(out + (j + k) * stride + i) = scale * Four{ab[k][0], ab[k][1], cd[k][0], cd[k][1]};
          *(Four *)(out + (j + k + 2) * stride + i) = scale * Four{ab[k][2], ab[k][3], cd[k][2], cd[k][3]};
        }
      }
    for (; j < n; ++j) LOGNMPS_UNROLL for (size_t h = 0; h < 4; ++h) move(i + h, j);
  }
  for (; i < m; ++i)
    for (size_t j = 0; j < n; ++j) move(i, j);
}

// next = image - alpha v - beta previous, with the alpha that makes it orthogonal to v. Returns alpha and |next|^2.
template <class R>
std::pair<double, double> orthogonalise(size_t n, const R *image, const double *v, double beta, const double *previous,
                                        double *next) {
  double alpha = 0, square = 0;
#pragma omp simd reduction(+ : alpha) simdlen(2 * pack_lanes)
  for (size_t i = 0; i < n; ++i) alpha += v[i] * (image[i] - beta * previous[i]);
#pragma omp simd reduction(+ : square) simdlen(2 * pack_lanes)
  for (size_t i = 0; i < n; ++i) {
    const double rest = image[i] - beta * previous[i] - alpha * v[i];
    next[i] = rest;
    square += rest * rest;
  }
  return {alpha, square};
}

// x *= factor, and rounded = x unless that is null.
inline void rescale(size_t n, double factor, double *x, float *rounded) {
  if (rounded)
    for (size_t i = 0; i < n; ++i) rounded[i] = float(x[i] *= factor);
  else
    for (size_t i = 0; i < n; ++i) x[i] *= factor;
}
