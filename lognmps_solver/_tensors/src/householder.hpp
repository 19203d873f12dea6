// The reduction of a small Hermitian matrix to a tridiagonal one, and the way back for chosen eigenvectors.
// Part of vectorised.hpp.

using Doubles = Wide<double>::Type;
constexpr int pack_lanes = Wide<double>::lanes;

// As many numbers as a vector has lanes. Real and imaginary parts lie apart, so nothing is shuffled.
template <class T> struct Pack {
  Doubles part[parts<T>];

  LOGNMPS_INLINE T get(int lane) const {
    if constexpr (is_complex<T>) return {part[0][lane], part[1][lane]};
    else return part[0][lane];
  }
  LOGNMPS_INLINE void set(int lane, T value) {
    part[0][lane] = std::real(value);
    if constexpr (is_complex<T>) part[1][lane] = value.imag();
  }
  LOGNMPS_INLINE static Pack all(T value) {
    using V = Wide<double>;
    if constexpr (is_complex<T>) return {{broadcast<V>(value.real()), broadcast<V>(value.imag())}};
    else return {{broadcast<V>(value)}};
  }
  LOGNMPS_INLINE Pack conjugated() const {
    if constexpr (is_complex<T>) return {{part[0], -part[1]}};
    else return *this;
  }
  // this += a b
  LOGNMPS_INLINE void add(const Pack &a, const Pack &b) {
    part[0] += a.part[0] * b.part[0];
    if constexpr (is_complex<T>) {
      part[0] -= a.part[1] * b.part[1];
      part[1] += a.part[0] * b.part[1];
      part[1] += a.part[1] * b.part[0];
    }
  }
  LOGNMPS_INLINE T total() const {
    if constexpr (is_complex<T>) return {sum_of_lanes(part[0]), sum_of_lanes(part[1])};
    else return sum_of_lanes(part[0]);
  }
};

template <class T> LOGNMPS_INLINE T element(const Pack<T> *row, unsigned i) {
  return row[i / pack_lanes].get(i % pack_lanes);
}

// Makes the conjugate of the first m elements of `row` the u, with zeros after it, of the reflection that
// leaves only the last of them. Returns that one as a length and a phase.
template <class T> std::pair<double, T> make_reflector(const Pack<T> *row, int m, Pack<T> *u) {
  const int last = (m - 1) / pack_lanes, lane = (m - 1) % pack_lanes;
  Doubles index;
  LOGNMPS_UNROLL for (int k = 0; k < pack_lanes; ++k) index[k] = k;
  const Doubles one = broadcast<Wide<double>>(1.0), inside = index <= double(lane) ? one : Doubles{};
  const Doubles at_end = index == double(lane) ? one : Doubles{};
  Doubles squares = {};
  for (int j = 0; j <= last; ++j) {
    u[j] = row[j].conjugated();
    for (Doubles &part : u[j].part) {
      if (j == last) part *= inside;
      squares += part * part;
    }
  }
  const T end = conjugate(element(row, m - 1));
  const double length = std::sqrt(sum_of_lanes(squares)), size = std::abs(end);
  // Far below rounding, and the squares of anything larger do not underflow.
  constexpr double nothing = 1e-100;
  const T phase = size > nothing * nothing ? end / size : T(1);
  const double scale = length > nothing ? 1 / std::sqrt(length * (length + size)) : 0.0;
  for (int p = 0; p < parts<T>; ++p) u[last].part[p] += at_end * Pack<T>::all(phase * length).part[p];
  for (int j = 0; j <= last; ++j)
    for (Doubles &part : u[j].part) part *= scale;
  return {length, -phase};
}

// For `rows` rows of the lower triangle from row i on: A += v w^H + w v^H, and then p += A u. The square
// on the diagonal is stored whole, so it acts on u only as rows, and the rest as rows and as columns.
template <class T, int rows>
LOGNMPS_INLINE void update_rows(Pack<T> *a, int stride, int i, const Pack<T> *v, const Pack<T> *w, const Pack<T> *u,
                                Pack<T> *p, T *row_sums) {
  Pack<T> v_i[rows], w_i[rows], u_i[rows], sum[rows] = {};
  LOGNMPS_UNROLL for (int r = 0; r < rows; ++r) {
    v_i[r] = Pack<T>::all(element(v, i + r)), w_i[r] = Pack<T>::all(element(w, i + r));
    u_i[r] = Pack<T>::all(element(u, i + r));
  }
  const int diagonal = i / pack_lanes;
  for (int j = 0; j <= diagonal; ++j) {
    const Pack<T> v_j = v[j].conjugated(), w_j = w[j].conjugated(), u_j = u[j];
    Pack<T> p_j = p[j];
    LOGNMPS_UNROLL for (int r = 0; r < rows; ++r) {
      Pack<T> value = a[size_t(i + r) * stride + j];
      value.add(v_i[r], w_j), value.add(w_i[r], v_j);
      a[size_t(i + r) * stride + j] = value;
      sum[r].add(value, u_j), p_j.add(value.conjugated(), u_i[r]);
    }
    if (j < diagonal) p[j] = p_j;
  }
  LOGNMPS_UNROLL for (int r = 0; r < rows; ++r) row_sums[i + r] = sum[r].total();
}

template <class T> LOGNMPS_INLINE Pack<T> gather(const T *values) {
  Pack<T> pack;
  LOGNMPS_UNROLL for (int k = 0; k < pack_lanes; ++k) pack.set(k, values[k]);
  return pack;
}

// Reduces `scale` times the row-major matrix, of which only the lower triangle is read. The update that one
// reflection asks for is made in the same pass as the product that the next one needs.
template <class T> Reduction<T> reduce(int n, const T *matrix, double scale) {
  constexpr int rows_at_once = std::min(pack_lanes, std::max(registers / 8 / parts<T>, 1));
  const int stride = (n + pack_lanes - 1) / pack_lanes, size = stride * pack_lanes;
  thread_local Buffer<Pack<T>> memory;
  Pack<T> *v = memory.at_least(size_t(size + 5) * stride), *w = v + stride, *u = w + stride, *p = u + stride;
  Pack<T> *a = p + 2 * stride;
  T *row_sums = reinterpret_cast<T *>(p + stride);
  std::fill(v, a, Pack<T>{});
  for (int i = 0; i < size; ++i) {
    Pack<T> *row = a + size_t(i) * stride;
    const int diagonal = i / pack_lanes;
    for (int j = 0; j < diagonal; ++j) {
      row[j] = {};
      if (i < n) row[j].add(Pack<T>::all(scale), gather(matrix + size_t(i) * n + j * pack_lanes));
    }
    row[diagonal] = {};
    for (int j = diagonal * pack_lanes; i < n && j < std::min(n, (diagonal + 1) * pack_lanes); ++j) {
      const T value = j <= i ? matrix[size_t(i) * n + j] : conjugate(matrix[size_t(j) * n + i]);
      row[diagonal].set(j % pack_lanes, scale * value);
    }
  }

  Reduction<T> out{std::vector<double>(n), std::vector<double>(n), std::vector<T>(n, T(1)),
                   Buffer<T>(size_t(n) * (n - 1) / 2)};
  for (int m = n - 1;; --m) {
    Pack<T> *row = a + size_t(m) * stride;
    const Pack<T> v_m = Pack<T>::all(element(v, m)), w_m = Pack<T>::all(element(w, m));
    for (int j = 0; j <= m / pack_lanes; ++j) row[j].add(v_m, w[j].conjugated()), row[j].add(w_m, v[j].conjugated());
    out.diagonal[m] = std::real(element(row, m));
    if (m == 0) return out;

    const auto [length, phase] = make_reflector(row, m, u);
    out.off_diagonal[m - 1] = length;
    out.phases[m - 1] = out.phases[m] * phase;
    if constexpr (is_complex<T>) out.phases[m - 1] /= std::sqrt(std::norm(out.phases[m - 1]));
    T *reflector = out.reflectors.data() + size_t(m) * (m - 1) / 2;
    for (int i = 0; i < m; ++i) reflector[i] = element(u, i);

    const int packs = (m + pack_lanes - 1) / pack_lanes;
    std::fill_n(p, packs, Pack<T>{});
    for (int i = 0; i < m; i += rows_at_once) update_rows<T, rows_at_once>(a, stride, i, v, w, u, p, row_sums);
    // H A H = A + u w^H + w u^H, with w = (u^H p / 2) u - p.
    Pack<T> overlap = {};
    for (int j = 0; j < packs; ++j) {
      p[j].add(Pack<T>::all(1), gather(row_sums + j * pack_lanes));
      overlap.add(u[j].conjugated(), p[j]);
    }
    const Pack<T> half = Pack<T>::all(std::real(overlap.total()) / 2);
    for (int j = 0; j < packs; ++j)
      for (int k = 0; k < parts<T>; ++k) w[j].part[k] = half.part[0] * u[j].part[k] - p[j].part[k];
    std::swap(u, v);
  }
}

// Undoes the QL iteration on the rows of z.
inline void rotate_back(const Rotations &rotations, Pack<double> *z) {
  const Rotations::Angle *angle = rotations.angles.data() + rotations.angles.size();
  for (size_t s = rotations.sweeps.size(); s-- > 0;) {
    const auto [first, last] = rotations.sweeps[s];
    Doubles upper = z[first].part[0];
    for (int i = first; i < last; ++i) {
      const auto [cosine, sine] = *--angle;
      const Doubles lower = z[i + 1].part[0], kept = cosine * lower;
      z[i].part[0] = cosine * upper + sine * lower;
      upper = kept - sine * upper;
    }
    z[last].part[0] = upper;
  }
}

// z = Q z. Each reflection is applied in the same pass that finds the overlap with the next.
template <class T> void reflect_back(int n, const T *reflectors, Pack<T> *z) {
  constexpr int chains = 4 / parts<T>;  // independent sums, to hide their latency
  Pack<T> overlap = {};                 // -u^H z, for the reflection that is pending
  for (int m = 0; m < n; ++m) {
    const T *u = reflectors + size_t(m) * (m - 1) / 2, *next = m + 1 < n ? u + m : u;
    Pack<T> sum[chains] = {};
    auto visit = [&](int i, Pack<T> &total) {
      Pack<T> value = z[i];
      value.add(Pack<T>::all(u[i]), overlap);
      z[i] = value;
      total.add(Pack<T>::all(next[i]).conjugated(), value);
    };
    int i = 0;
    for (; i + chains <= m; i += chains) LOGNMPS_UNROLL for (int c = 0; c < chains; ++c) visit(i + c, sum[c]);
    for (; i < m; ++i) visit(i, sum[0]);
    if (m + 1 < n) sum[0].add(Pack<T>::all(next[m]).conjugated(), z[m]);
    overlap = {};
    LOGNMPS_UNROLL for (int c = 0; c < chains; ++c)
      for (int k = 0; k < parts<T>; ++k) overlap.part[k] -= sum[c].part[k];
  }
}

// Column k of the row-major out(n, count) becomes the eigenvector of the value that QL left at chosen[k].
// Each lane follows one eigenvector.
template <class T>
void eigenvectors(const Reduction<T> &reduction, const Rotations &rotations, const int *chosen, int count, T *out) {
  const int n = int(reduction.diagonal.size());
  thread_local Buffer<Pack<double>> real_memory;
  thread_local Buffer<Pack<T>> memory;
  Pack<double> *real = real_memory.at_least(n);
  Pack<T> *z = memory.at_least(n);
  for (int start = 0; start < count; start += pack_lanes) {
    const int lanes = std::min(pack_lanes, count - start);
    std::fill_n(real, n, Pack<double>{});
    for (int k = 0; k < lanes; ++k) real[chosen[start + k]].set(k, 1);
    rotate_back(rotations, real);
    for (int i = 0; i < n; ++i)
      for (int k = 0; k < parts<T>; ++k) z[i].part[k] = Pack<T>::all(reduction.phases[i]).part[k] * real[i].part[0];
    if (reduction.reflectors.size()) reflect_back(n, reduction.reflectors.data(), z);
    for (int i = 0; i < n; ++i)
      for (int k = 0; k < lanes; ++k) out[size_t(i) * count + start + k] = z[i].get(k);
  }
}
