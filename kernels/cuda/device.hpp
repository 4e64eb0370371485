// The GPU that this rank uses: choosing it, and what it can do.
#pragma once

#include <map>
#include <tuple>

#include "kernels/cuda/launch.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::kernels::cuda {

class Gpu {
 public:
  // Makes it the current device.
  explicit Gpu(const BackendOptions& options);

  // How many blocks of this kernel can run at once, on all multiprocessors.
  int resident_blocks(const void* kernel, int threads, std::size_t shared_bytes);

  std::string name;
  int multiprocessors = 0;
  std::size_t most_shared_bytes = 0;  // for one block, if it opts in
  double cycles_per_second = 0;
  bool launches_cooperatively = false;
  double memory = 0;  // what this rank may allocate

 private:
  std::map<std::tuple<const void*, int, std::size_t>, int> known_residents;
};

}  // namespace phleet::kernels::cuda
