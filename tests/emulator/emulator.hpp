// A test-only stand-in for a GPU and its runtime, on which the real CUDA back end runs.
//
// Each CUDA thread is a fiber that yields at barriers and shuffles. Each launch runs twice, with
// blocks, warps and threads in opposite orders, and must leave the same memory. Fresh memory is NaN.
// Device memory is unreadable outside kernels and copies. Work on a stream happens only once the
// host waits for it. A fault is reported as a failed launch, with its cause as the error's text.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>

namespace phleet::emulator {

struct Gpu {
  int count = 1;
  int driver_version = CUDART_VERSION;  // 0 for no driver
  bool has_kernel_image = true;
  int multiprocessors = 2;
  std::size_t shared_bytes = std::size_t{99} << 10U;
  std::size_t memory = std::size_t{1} << 30U;
  std::size_t hidden_use = 0;  // memory that another program takes after it was reported free
};
Gpu& gpu();

struct Counters {
  std::int64_t launches = 0;
  std::int64_t allocations = 0;
  std::size_t downloaded_bytes = 0;
  std::size_t largest_shared_bytes = 0;
  int device = 0;
};
Counters& counters();

// The default GPU, with no counts and no error.
void reset();

struct LaunchShape {
  unsigned blocks;
  unsigned threads;
  std::size_t shared_bytes;
};
void launch(const void* kernel, LaunchShape shape, std::function<void()> thread);

// Lets the host stand in for the device while it lives, as Thrust and cuBLAS do here.
class DeviceScope {
 public:
  DeviceScope();
  DeviceScope(const DeviceScope&) : DeviceScope() {}
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope();
};

// For kernels.
void* shared_memory();
void barrier();
std::uint64_t shuffle_xor(unsigned mask, std::uint64_t value, int distance);

}  // namespace phleet::emulator

inline uint3 threadIdx;
inline uint3 blockIdx;
inline dim3 blockDim;
inline dim3 gridDim;
