// The GPU that this rank uses, and what it can do.
#pragma once

#include <map>
#include <tuple>

#include "kernels/cuda/launch.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::kernels::cuda {

class Gpu {
 public:
  // It must be the current one, here and below.
  explicit Gpu(const BackendOptions& options);

  // How many blocks of this kernel can run at once, on all multiprocessors.
  int resident_blocks(const void* kernel, bool is_compiled, int threads, std::size_t shared_bytes);

  std::string name;
  int architecture = 0;  // as in 75
  int multiprocessors = 0;
  std::size_t most_shared_bytes = 0;  // for one block, if it opts in
  double cycles_per_second = 0;
  bool launches_cooperatively = false;
  bool has_watchdog = false;  // as one with a display has: it stops long kernels
  double peak_flops = 0;      // in f32
  double f64_slowdown = 1;
  double peak_bytes_per_second = 0;
  double memory = 0;  // what this rank may allocate

 private:
  std::map<std::tuple<const void*, int, std::size_t>, int> known_residents;
};

}  // namespace phleet::kernels::cuda
