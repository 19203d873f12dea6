// Sums of outer products of rows that lie anywhere: many small products with one C, run as one deep product.
// Part of vectorised.hpp.

// Up to one vector of columns of C, in `rows` rows.
template <class T, class V, int rows>
void gathered_tile(const RowPair *first, const RowPair *last, const T *a, const T *b, T *c, int stride, int lanes) {
  using R = Real<T>;
  constexpr int sums = rows * parts<T>, chains = sums <= 4 ? 2 : 1;  // independent sums, to hide their latency
  const auto mask = V::first(lanes);
  typename V::Type sum[chains][sums] = {};
  auto include = [&](const RowPair &pair, typename V::Type *to) {
    const R *elements = reinterpret_cast<const R *>(a + pair.a);
    const auto row = V::load(reinterpret_cast<const R *>(b + pair.b), mask);
    LOGNMPS_UNROLL for (int i = 0; i < sums; ++i) to[i] += broadcast<V>(elements[i]) * row;
  };
  for (; last - first >= chains; first += chains)
    LOGNMPS_UNROLL for (int k = 0; k < chains; ++k) include(first[k], sum[k]);
  if constexpr (chains == 2) {
    if (first != last) include(*first, sum[0]);
    LOGNMPS_UNROLL for (int i = 0; i < sums; ++i) sum[0][i] += sum[1][i];
  }
  typename V::Type conjugating = {};
  LOGNMPS_UNROLL for (int lane = 0; lane < V::lanes; ++lane) conjugating[lane] = lane % 2 ? -1 : 1;
  LOGNMPS_UNROLL for (int i = 0; i < sums; i += parts<T>, c += stride) {
    if constexpr (is_complex<T>) sum[0][i] = conjugating * (sum[0][i] + times_i<V>(sum[0][i + 1]));
    V::store(reinterpret_cast<R *>(c), sum[0][i], mask);
  }
}

// All m rows, in tiles of nearly equal height.
template <class T, class V, int... index>
void gathered_panel(const RowPair *first, const RowPair *last, const T *a, const T *b, T *c, int m, int stride,
                    int lanes, std::integer_sequence<int, index...>) {
  static constexpr decltype(&gathered_tile<T, V, 1>) by_height[] = {gathered_tile<T, V, index + 1>...};
  constexpr int most = sizeof...(index);
  for (int count = (m + most - 1) / most; count > 0; --count) {
    const int height = count == 1 ? m : m / count;
    by_height[height - 1](first, last, a, b, c, stride, lanes);
    a += height, c += size_t(height) * stride, m -= height;
  }
}

// c[i, j] = conj(sum a[pair.a + i] b[pair.b + j]) over the pairs, for a row-major c(m, n).
template <class T>
void run_gathered(const RowPair *first, const RowPair *last, const T *a, const T *b, T *c, int m, int n) {
  using R = Real<T>;
  constexpr auto heights = std::make_integer_sequence<int, registers / 2 / parts<T>>();
  for (int j = 0; j < n; j += Wide<R>::lanes / parts<T>) {
    const int lanes = std::min((n - j) * parts<T>, Wide<R>::lanes);
    if (lanes <= Narrow<R>::lanes) gathered_panel<T, Narrow<R>>(first, last, a, b + j, c + j, m, n, lanes, heights);
    else gathered_panel<T, Wide<R>>(first, last, a, b + j, c + j, m, n, lanes, heights);
  }
}
