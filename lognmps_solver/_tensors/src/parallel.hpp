// A parallel loop that never waits for a thread to arrive, only for the work that it has taken.
// A sweep runs thousands of loops of under a millisecond. With a barrier after each, as OpenMP has,
// a second thread makes it ten times slower whenever another process wants one of the cores.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <system_error>
#include <thread>

#include "blas.hpp"

namespace lognmps {

inline std::atomic<int> thread_count = 1;

// One loop runs at a time, since its caller holds Python's global lock.
class Workers {
 public:
  static void run(size_t count, const std::function<void(size_t)> &body) {
    hire();
    std::exception_ptr failure;
    body_ = &body, failure_ = &failure, count_ = count;
    failed_ = false, unfinished_ = count, unclaimed_ = count;
    while (unfinished_ > 0)
      if (!work()) std::this_thread::yield();
    if (failure) std::rethrow_exception(failure);
  }

 private:
  static inline const std::function<void(size_t)> *body_;
  static inline std::exception_ptr *failure_;
  static inline size_t count_;
  static inline std::atomic<size_t> unclaimed_ = 0, unfinished_ = 0;
  static inline std::atomic<bool> failed_ = false;
  static inline std::atomic<int> alive_ = 0;

  // Does one item, if one is left. The loop is read only after the claim, which keeps it alive.
  static bool work() {
    size_t left = unclaimed_;
    while (left > 0 && !unclaimed_.compare_exchange_weak(left, left - 1)) {}
    if (left == 0) return false;
    try {
      (*body_)(count_ - left);
    } catch (...) {
      if (!failed_.exchange(true)) *failure_ = std::current_exception();
    }
    --unfinished_;
    return true;
  }

  // Workers leave when idle, so there is nothing to shut down. If none can start, the caller does it all.
  static void hire() {
    try {
      for (; alive_ + 1 < thread_count; ++alive_) std::thread(serve).detach();
    } catch (const std::system_error &) {
    }
  }

  static void serve() {
    using clock = std::chrono::steady_clock;
    keep_blas_on_this_thread();
    for (auto busy = clock::now(); alive_ < thread_count && clock::now() - busy < std::chrono::milliseconds(10);) {
      if (work()) busy = clock::now();
      else std::this_thread::yield();
    }
    --alive_;
  }
};

inline bool worth_threads(double flops) { return thread_count > 1 && flops > 5e5; }

// Runs body(0), ..., body(count - 1), on several threads if there are enough flops to pay for them.
template <class Body> void parallel_for(size_t count, double flops, Body body) {
  if (count > 1 && worth_threads(flops)) return Workers::run(count, body);
  for (size_t i = 0; i < count; ++i) body(i);
}

}  // namespace lognmps
