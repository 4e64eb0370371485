// How the ranks on one machine divide it. A launcher may give each its own cores and GPUs, or all the same ones, so
// they compare what they were granted.
#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "kernels/interface/backend.hpp"

namespace phleet::host {

// What one rank may use.
struct Grant {
  std::vector<int> cores{};
  std::vector<kernels::GpuId> gpus{};
  double core_quota = INFINITY;  // of a control group, in cores
  // Hashes that name the control groups which limit it.
  std::size_t cores_group = 0;
  std::size_t memory_group = 0;
};

// What one rank takes of that.
struct Allotment {
  int threads = 1;
  int gpu = 0;  // by its own numbering
  int gpu_sharers = 1;
  int memory_group_sharers = 1;
};

// For rank `own` of these.
Allotment allot(std::span<const Grant> grants, std::size_t own);

// All ranks must call it, once they have joined. Asking for the GPUs starts their driver, which a job for the CPU can
// do without.
void divide_machine(bool may_use_gpu);

// This rank's. One that is alone takes all its cores, and its first GPU.
Allotment own_allotment();

}  // namespace phleet::host
