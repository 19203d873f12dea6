// A list of block products that is planned once and then run without any look-up.
#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "instructions.hpp"
#include "parallel.hpp"

namespace lognmps {

// In single precision small weights underflow, which many x86 processors take a hundred cycles over.
class FlushSubnormals {
#ifdef __x86_64__
 public:
  explicit FlushSubnormals(bool wanted) : saved_(wanted ? _mm_getcsr() : 0), wanted_(wanted) {
    constexpr unsigned results_and_operands = 0x8040;
    if (wanted_) _mm_setcsr(saved_ | results_and_operands);
  }
  ~FlushSubnormals() {
    if (wanted_) _mm_setcsr(saved_);
  }

 private:
  unsigned saved_;
  bool wanted_;
#else
 public:
  explicit FlushSubnormals(bool) {}
#endif
};

// The products of one task run in order. Tasks write to different blocks, and may run on different threads.
class Batch {
 public:
  explicit Batch(size_t expected = 0) { products_.reserve(expected); }

  void start_task() { starts_.push_back(products_.size()); }

  void push(const Product &product) {
    products_.push_back(product);
    if (product.form != Form::identity) multiplications_ += double(product.m) * product.n * product.k;
    if (product.c.source == Source::scratch)
      scratch_ = std::max(scratch_, product.c.offset + size_t(product.m) * product.c.stride);
  }

  template <class T> double flops() const { return 2 * parts<T> * parts<T> * multiplications_; }

  template <class T> void run(const T *environment, const T *sums, const T *ket, const T *closing, T *output) const {
    auto run_range = [&](size_t first, size_t last) {
      thread_local Buffer<T> scratch;
      const FlushSubnormals flush(std::is_same_v<Real<T>, float>);
      vectorised<RunProducts<T>>()(products_.data() + first, products_.data() + last,
                                   {environment, sums, ket, closing, output, scratch.at_least(scratch_)});
    };
    if (!worth_threads(flops<T>())) return run_range(0, products_.size());
    parallel_for(starts_.size(), flops<T>(), [&](size_t task) {
      run_range(starts_[task], task + 1 < starts_.size() ? starts_[task + 1] : products_.size());
    });
  }

 private:
  std::vector<Product> products_;
  std::vector<size_t> starts_;
  size_t scratch_ = 0;
  double multiplications_ = 0;
};

}  // namespace lognmps
