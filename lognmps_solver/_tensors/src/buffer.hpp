// Arrays that start on a cache line and are not filled when they are made.
#pragma once

#include <cstddef>
#include <memory>

namespace lognmps {

constexpr size_t cache_line = 64;

// The least number of T, from n on, that fills whole cache lines. No vector is longer than one.
template <class T> constexpr int padded(int n) {
  constexpr int line = cache_line / sizeof(T);
  return (n + line - 1) / line * line;
}

template <class T> class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size) : bytes_(new std::byte[size * sizeof(T) + cache_line]), size_(size) {
    void *start = bytes_.get();
    size_t space = size * sizeof(T) + cache_line;
    data_ = static_cast<T *>(std::align(cache_line, size * sizeof(T), start, space));
  }

  T *data() const { return data_; }
  size_t size() const { return size_; }
  // Room for this many elements. The old ones may be lost.
  T *at_least(size_t size) {
    if (size > size_) *this = Buffer(size);
    return data_;
  }

 private:
  std::unique_ptr<std::byte[]> bytes_;
  size_t size_ = 0;
  T *data_ = nullptr;
};

}  // namespace lognmps
