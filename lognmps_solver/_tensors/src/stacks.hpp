// An environment times an MPO site, stored so that small blocks take few, wide products.
#pragma once

#include "batch.hpp"
#include "environment.hpp"

namespace lognmps {

// A row-major identity matrix, which stands in for the blocks of an identity channel.
template <class T> void fill_identity(int n, T *matrix) {
  std::fill_n(matrix, size_t(n) * n, T(0));
  for (int i = 0; i < n; ++i) matrix[size_t(i) * (n + 1)] = T(1);
}

inline int largest_of(const std::vector<int> &dims) {
  return dims.empty() ? 0 : *std::max_element(dims.begin(), dims.end());
}

//     M[l', s'][b, l, s] = sum  E[a][l', l]  W[a, b, s', s]
//
// with all blocks of one (l', s') side by side in one matrix, its stack. The image of a bra,
//
//     V[l', s'][r'; b, l, s] = sum  conj(bra[l', s', r'])  M[l', s'][b, l, s]
//
// then takes one product for each block of the bra, whose rows fill the vectors however small the blocks are.
template <class T> class Stacks {
 public:
  struct Term {
    int channel, l, s, column;
    bool leading, identity;  // the latter if it comes from the identity channel alone
  };
  struct Stack {
    int l, s, leading_width = 0, width = 0, stride = 0;
    size_t offset = 0, first = 0, last = 0;  // in `data`, and in `terms`
  };
  // The products that make an image, from the bra as `ket` and `data` as `closing`, and where each V starts.
  struct Image {
    Batch batch;
    std::vector<size_t> offsets;
    size_t size = 0;
  };
  std::vector<Term> terms;
  std::vector<Stack> stacks;
  Buffer<T> data;

  // The stacks that wanted(l', s') accepts. The blocks that leading(l', s', b, l, s) accepts come first in them.
  template <class Wanted, class Leading>
  Stacks(const Environment<T> &env, const SiteOperator<T> &w, Wanted wanted, Leading leading) {
    require(env.channels == w.channels_in, "the environment and the MPO site do not fit together");
    std::vector<const Entry *> by_state{w.entries.data()};
    for (int s = 0; s < w.states; ++s)
      by_state.push_back(std::partition_point(by_state.back(), w.entries.data() + w.entries.size(),
                                              [&](const Entry &e) { return e.bra == s; }));
    size_t most_parts = 0, size = 0;
    stacks.reserve(env.bra_dims.size() * w.states);
    for (int l = 0; l < int(env.bra_dims.size()); ++l)
      for (int s = 0; s < w.states; ++s)
        if (wanted(l, s)) stacks.push_back({l, s}), most_parts += by_state[s + 1] - by_state[s];
    std::vector<Part> parts;
    parts.reserve(most_parts), terms.reserve(most_parts);
    for (Stack &stack : stacks) {
      stack.offset = size;
      lay_out(stack, env, by_state[stack.s], by_state[stack.s + 1], leading, parts);
      size += size_t(env.bra_dims[stack.l]) * stack.stride;
    }
    data = Buffer<T>(size);
    fill(env, parts);
  }

  // For a bra of this layout, with only the leading blocks or with all. Each V has the stride of its stack.
  Image plan(const Layout &bra, bool only_leading) const {
    Image image{Batch(stacks.size()), {}};
    image.offsets.reserve(stacks.size());
    for (const Stack &stack : stacks) {
      image.offsets.push_back(image.size);
      const int r = bra.sector(stack.l, stack.s), width = only_leading ? stack.leading_width : stack.width;
      if (r < 0 || width == 0) continue;
      const int rows = bra.right.dims[r];
      image.batch.start_task();
      image.batch.push({rows, width, bra.left.dims[stack.l], Form::adjoint, false, 1.0,
                        {bra.offset(stack.l, stack.s), rows, Source::ket},
                        {stack.offset, stack.stride, Source::closing}, {image.size, stack.stride, Source::output}});
      image.size += size_t(rows) * stack.stride;
    }
    return image;
  }

  // The whole image of a bra. Calls visit(r', term, its block of V as an operand in `source`) for each block.
  template <class Visit> Buffer<T> image(const Layout &layout, const T *bra, Source source, Visit visit) const {
    const Image planned = plan(layout, false);
    Buffer<T> out(planned.size);
    planned.batch.template run<T>(nullptr, nullptr, bra, data.data(), out.data());
    for (size_t i = 0; i < stacks.size(); ++i)
      if (const int r = layout.sector(stacks[i].l, stacks[i].s); r >= 0)
        for (size_t t = stacks[i].first; t < stacks[i].last; ++t)
          visit(r, terms[t], Operand{planned.offsets[i] + terms[t].column, stacks[i].stride, source});
    return out;
  }

 private:
  using Entry = typename SiteOperator<T>::Entry;
  // An element of W, and the term that it adds a block of E to.
  struct Part {
    const Entry *entry;
    const Stack *stack;
    size_t term;
  };

  // Finds the terms of a stack and their columns, from the elements of W with its s'.
  template <class Leading>
  void lay_out(Stack &stack, const Environment<T> &env, const Entry *first, const Entry *last, Leading leading,
               std::vector<Part> &parts) {
    stack.first = terms.size();
    int trailing_width = 0;
    for (const Entry *e = first; e != last; ++e) {
      const int l = env.block(e->a, stack.l).ket;
      if (l < 0) continue;
      if (terms.size() == stack.first || terms.back().channel != e->b || terms.back().s != e->ket) {
        const bool leads = leading(stack.l, stack.s, e->b, l, e->ket);
        int &width = leads ? stack.leading_width : trailing_width;
        terms.push_back({e->b, l, e->ket, std::exchange(width, width + env.ket_dims[l]), leads, true});
      }
      require(terms.back().l == l, "an MPO channel has no definite charge");
      terms.back().identity &= e->a == env.identity;
      parts.push_back({e, &stack, terms.size() - 1});
    }
    stack.last = terms.size(), stack.width = stack.leading_width + trailing_width;
    stack.stride = padded<Single<T>>(stack.width);
    for (size_t t = stack.first; t < stack.last; ++t) terms[t].column += terms[t].leading ? 0 : stack.leading_width;
  }

  void fill(const Environment<T> &env, const std::vector<Part> &parts) {
    const int unit_stride = largest_of(env.bra_dims);
    const Buffer<T> unit(size_t(unit_stride) * unit_stride);
    fill_identity(unit_stride, unit.data());
    Batch copies(parts.size());
    copies.start_task();
    for (size_t k = 0; k < parts.size(); ++k) {
      const auto [e, stack, t] = parts[k];
      const int columns = env.ket_dims[terms[t].l];
      const bool add = k > 0 && parts[k - 1].term == t;
      const Operand block{env.block(e->a, stack->l).offset, columns, Source::environment};
      const Operand from = e->a == env.identity ? Operand{0, unit_stride, Source::sums} : block;
      copies.push({env.bra_dims[stack->l], columns, 0, Form::identity, add, e->value, from, from,
                   {stack->offset + terms[t].column, stack->stride, Source::output}});
    }
    std::fill_n(data.data(), data.size(), T(0));  // the padding is rounded to single precision with the rest
    copies.run<T>(env.data.data(), unit.data(), nullptr, nullptr, data.data());
  }
};

}  // namespace lognmps
