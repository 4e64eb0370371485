// Passes BackendOptions::should_stop, which only the caller's thread may ask, on to the other threads.
#pragma once

#include <omp.h>

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

namespace phleet::kernels {

class StopWatcher {
 public:
  explicit StopWatcher(const std::function<bool()>& question) : should_stop(question) {}

  bool was_stopped() const { return is_set.load(std::memory_order_relaxed); }

  // Any thread may call this.
  bool is_stopped() {
    if (should_stop && !was_stopped() && std::this_thread::get_id() == caller && should_stop()) is_set = true;
    return was_stopped();
  }

  // Each thread calls this when it has run out of work. The caller's goes on asking until all have.
  void watch_until_all_are_done() {
    constexpr std::chrono::milliseconds between_questions{20};
    std::unique_lock lock(mutex);
    if (++done == omp_get_num_threads()) all_done.notify_one();
    if (omp_get_thread_num() != 0) return;
    while (!all_done.wait_for(lock, between_questions, [&] { return done == omp_get_num_threads(); })) is_stopped();
  }

 private:
  const std::function<bool()>& should_stop;
  std::thread::id caller = std::this_thread::get_id();
  std::atomic<bool> is_set = false;
  std::mutex mutex;
  std::condition_variable all_done;
  int done = 0;
};

}  // namespace phleet::kernels
