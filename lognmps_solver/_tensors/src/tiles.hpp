// Small matrix products, in tiles of C that stay in vector registers. Nothing is packed: the elements of A
// are broadcast from where they lie, the rows of B are loaded as vectors, and a mask cuts off the last one.
// Part of vectorised.hpp.

// A product in real numbers. A complex B or C is a real one of twice the columns.
template <class R> struct Panel {
  const R *a, *b;
  R *c;
  std::ptrdiff_t a_row, a_column, b_row, c_row;
  int inner, last_lanes;
  R factor[2], a_imaginary_sign;
  bool add;
  const char *ahead, *ahead_end;  // what the next product will read, fetched a line at a time
};

// The sums of one row of a tile, for the real and the imaginary part of A, as a row of C.
template <class T, class V>
LOGNMPS_INLINE auto finish(const Panel<Real<T>> &p, typename V::Type re, typename V::Type im) {
  if constexpr (is_complex<T>) {
    const auto z = re + p.a_imaginary_sign * times_i<V>(im);
    return p.factor[0] * z + p.factor[1] * times_i<V>(z);
  } else {
    return p.factor[0] * re;
  }
}

// Rows first, first + 1, ... of C, in `count` tiles of `rows` rows. A row is `whole` vectors and a part of one `Last`.
template <class T, int rows, int whole, class Last> void tiles(Panel<Real<T>> &panel, int first, int count) {
  using R = Real<T>;
  using V = Wide<R>;
  constexpr int sums = rows * parts<T>;
  const auto mask = Last::first(panel.last_lanes);
  const std::ptrdiff_t a_row = panel.a_row, a_column = panel.a_column, b_row = panel.b_row;
  for (; count > 0; --count, first += rows) {
    typename V::Type sum[sums][whole + 1] = {}, b[whole + 1];  // one spare, as no array may be empty
    typename Last::Type last_sum[sums] = {};
    const R *a = panel.a + first * a_row, *b_at = panel.b, *b_end = b_at + panel.inner * b_row;
    const char *ahead = panel.ahead;  // may run past its end, which is harmless for a prefetch
    const size_t ahead_step = ahead < panel.ahead_end ? cache_line : 0;
    do {
      __builtin_prefetch(ahead, 0, 2);
      ahead += ahead_step;
      LOGNMPS_UNROLL for (int j = 0; j < whole; ++j) b[j] = load_whole<V>(b_at + j * V::lanes);
      const auto last_b = Last::load(b_at + whole * V::lanes, mask);
      LOGNMPS_UNROLL for (int i = 0; i < sums; ++i) {
        const R element = a[i / parts<T> * a_row + i % parts<T>];
        if constexpr (whole == 0) {
          last_sum[i] += broadcast<Last>(element) * last_b;
        } else {
          const auto wide = broadcast<V>(element);
          LOGNMPS_UNROLL for (int j = 0; j < whole; ++j) sum[i][j] += wide * b[j];
          last_sum[i] += Last::from_wide(wide) * last_b;
        }
      }
      a += a_column, b_at += b_row;
    } while (b_at != b_end);
    panel.ahead = ahead;

    const Panel<R> p = panel;  // a copy, which the stores cannot change
    R *c = p.c + first * p.c_row;
    LOGNMPS_UNROLL for (int i = 0; i < sums; i += parts<T>, c += p.c_row) {
      LOGNMPS_UNROLL for (int j = 0; j < whole; ++j) {
        const auto value = finish<T, V>(p, sum[i][j], sum[i + parts<T> - 1][j]);
        store_whole<V>(c + j * V::lanes, p.add ? value + load_whole<V>(c + j * V::lanes) : value);
      }
      const auto value = finish<T, Last>(p, last_sum[i], last_sum[i + parts<T> - 1]);
      R *end = c + whole * V::lanes;
      Last::store(end, p.add ? value + Last::load(end, mask) : value, mask);
    }
  }
}

// The most rows of a tile: its sums, a row of B and an element of A must fit the registers. Eight sums
// hide the latency of a multiply-add, and more would only run out of registers for the rows of A.
template <class T> constexpr int most_rows(int vectors) {
  return std::min((registers - vectors - 1) / vectors, 8) / parts<T>;
}

// All m rows of a panel, in tiles of nearly equal height, since a low one would wait on its own sums.
template <class T, int whole, class Last, int... index>
void panel_of(Panel<Real<T>> &panel, int m, std::integer_sequence<int, index...>) {
  static constexpr void (*by_height[])(Panel<Real<T>> &, int, int) = {tiles<T, index + 1, whole, Last>...};
  constexpr int most = sizeof...(index);
  if (m <= most) return by_height[m - 1](panel, 0, 1);
  const int count = (m + most - 1) / most, height = m / count, higher = m % count;
  if (higher) by_height[height](panel, 0, higher);
  by_height[height - 1](panel, higher * (height + 1), count - higher);
}

// Instruction sets with only one length of vector have slow masks, so a full last vector goes without.
template <class V> struct Unmasked : V {
  template <class R, class Mask> LOGNMPS_INLINE static auto load(const R *from, Mask) { return load_whole<V>(from); }
  template <class R, class Mask> LOGNMPS_INLINE static void store(R *to, typename V::Type vector, Mask) {
    store_whole<V>(to, vector);
  }
};

// A panel of `columns` real columns, at most `widest_tile` vectors.
template <class T, int whole = 0> LOGNMPS_INLINE void run_panel(Panel<Real<T>> &panel, int m, int columns) {
  using R = Real<T>;
  if constexpr (whole + 1 < widest_tile)
    if (columns > (whole + 1) * Wide<R>::lanes) return run_panel<T, whole + 1>(panel, m, columns);
  constexpr auto heights = std::make_integer_sequence<int, most_rows<T>(whole + 1)>();
  panel.last_lanes = columns - whole * Wide<R>::lanes;
  if constexpr (Narrow<R>::lanes < Wide<R>::lanes) {
    if (panel.last_lanes <= Narrow<R>::lanes) return panel_of<T, whole, Narrow<R>>(panel, m, heights);
  } else {
    if (panel.last_lanes == Wide<R>::lanes) return panel_of<T, whole, Unmasked<Wide<R>>>(panel, m, heights);
  }
  panel_of<T, whole, Wide<R>>(panel, m, heights);
}

// The rows of B in one pass. Fewer would load and store C more often, and more would not stay in cache.
constexpr int deepest_pass = 192;

// Environments are too large for the second-level cache, so the block of one that is needed next is
// fetched while the present product runs.
template <class T>
LOGNMPS_INLINE std::pair<const T *, const T *> needed_next(const Product &next, const Arrays<T> &arrays) {
  const bool closing = next.b.source == Source::closing;
  const T *start = (closing ? next.b : next.a).in(arrays);
  return {start, start + (next.form == Form::identity ? 0 : size_t(next.k) * (closing ? next.n : next.m))};
}

template <class T>
LOGNMPS_INLINE void multiply(const Product &product, const T *a, const T *b, T *c,
                             std::pair<const T *, const T *> ahead) {
  using R = Real<T>;
  constexpr int lanes = Wide<R>::lanes;
  const bool adjoint = product.form == Form::adjoint;
  const std::ptrdiff_t a_stride = product.a.stride * parts<T>;
  const int columns = product.n * parts<T>;
  Panel<R> panel{reinterpret_cast<const R *>(a), reinterpret_cast<const R *>(b), reinterpret_cast<R *>(c),
                 adjoint ? parts<T> : a_stride, adjoint ? a_stride : parts<T>,
                 product.b.stride * parts<T>, product.c.stride * parts<T>, product.k, 0,
                 {R(product.factor.real()), R(product.factor.imag())}, R(adjoint ? -1 : 1), product.add,
                 reinterpret_cast<const char *>(ahead.first), reinterpret_cast<const char *>(ahead.second)};
  if (columns <= widest_tile * lanes && product.k <= deepest_pass) return run_panel<T>(panel, product.m, columns);

  const int vectors = (columns + lanes - 1) / lanes, panels = (vectors + widest_tile - 1) / widest_tile;
  const int passes = (product.k + deepest_pass - 1) / deepest_pass;
  for (int pass = 0; pass < passes; ++pass) {
    panel.inner = (product.k + pass) / passes;
    for (int j = 0, left = columns; j < panels; ++j) {
      const int width = std::min((vectors + j) / panels * lanes, left);
      run_panel<T>(panel, product.m, width);
      panel.b += width, panel.c += width, left -= width;
    }
    panel.b -= columns, panel.c -= columns;
    panel.a += panel.inner * panel.a_column, panel.b += panel.inner * panel.b_row, panel.add = true;
  }
}

// A product whose A is the identity.
template <class T> LOGNMPS_INLINE void scale(const Product &product, const T *b_start, T *c_start) {
  using R = Real<T>;
  using V = Wide<R>;
  const R re = R(product.factor.real()), im = R(product.factor.imag());
  auto scaled = [&](typename V::Type z) { return is_complex<T> ? re * z + im * times_i<V>(z) : re * z; };
  const int columns = product.n * parts<T>, whole = (columns - 1) / V::lanes * V::lanes, m = product.m;
  const std::ptrdiff_t b_row = product.b.stride * parts<T>, c_row = product.c.stride * parts<T>;
  const auto mask = V::first(columns - whole);
  const bool add = product.add;
  const R *b = reinterpret_cast<const R *>(b_start);
  R *c = reinterpret_cast<R *>(c_start);
  for (int i = 0; i < m; ++i, b += b_row, c += c_row) {
    for (int j = 0; j < whole; j += V::lanes) {
      const auto value = scaled(load_whole<V>(b + j));
      store_whole<V>(c + j, add ? value + load_whole<V>(c + j) : value);
    }
    const auto value = scaled(V::load(b + whole, mask));
    V::store(c + whole, add ? value + V::load(c + whole, mask) : value, mask);
  }
}

template <class T> void run_products(const Product *first, const Product *last, const Arrays<T> &arrays) {
  const double largest = instructions->largest_product / (parts<T> * parts<T>);
  for (const Product *p = first; p != last; ++p) {
    const T *b = p->b.in(arrays);
    T *c = const_cast<T *>(p->c.in(arrays));
    if (p->form == Form::identity) {
      scale(*p, b, c);
    } else if (double(p->m) * p->n * p->k > largest) {
      gemm(p->form == Form::adjoint, p->m, p->n, p->k, narrow<T>(p->factor), p->a.in(arrays), p->a.stride, b,
           p->b.stride, T(p->add), c, p->c.stride);
    } else {
      const Product *next = p + 1 == last ? p : p + 1;
      if (next->form == Form::identity && next + 1 != last) ++next;
      multiply(*p, p->a.in(arrays), b, c, needed_next(*next, arrays));
    }
  }
}
