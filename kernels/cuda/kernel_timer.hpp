// Times launches on the device, by a pair of CUDA events around each.
#pragma once

#include <vector>

#include "kernels/cuda/memory.hpp"

namespace phleet::kernels::cuda {

class KernelTimer {
 public:
  KernelTimer() = default;
  ~KernelTimer() {
    for (cudaEvent_t event : events) check_quietly(cudaEventDestroy(event), "destroying an event");
  }
  KernelTimer(const KernelTimer&) = delete;
  KernelTimer& operator=(const KernelTimer&) = delete;

  template <class Launch>
  void time(const Stream& stream, Launch&& launch) {
    while (events.size() < used + 2) {
      cudaEvent_t event = nullptr;
      check(cudaEventCreate(&event), "creating an event");
      events.push_back(event);
    }
    check(cudaEventRecord(events[used], stream.get()), "timing a kernel");
    launch();
    check(cudaEventRecord(events[used + 1], stream.get()), "timing a kernel");
    used += 2;
  }

  // Of the launches since the last call. The host must have waited for them.
  double take_seconds() {
    double seconds = 0;
    for (; used > 0; used -= 2) {
      float milliseconds = 0;
      check(cudaEventElapsedTime(&milliseconds, events[used - 2], events[used - 1]), "timing a kernel");
      seconds += 1e-3 * milliseconds;
    }
    return seconds;
  }

 private:
  std::vector<cudaEvent_t> events;
  std::size_t used = 0;
};

}  // namespace phleet::kernels::cuda
