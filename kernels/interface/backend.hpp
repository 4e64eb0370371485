// The one interface through which the host reaches the kernels.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>

#include "kernels/interface/flat_model.hpp"
#include "kernels/interface/summary.hpp"

namespace phleet::kernels {

struct BackendOptions {
  int threads = 1;
  int local_rank = 0;  // among the ranks on this machine; it chooses the GPU
  int local_ranks = 1;
  double host_memory = 1e18;      // bytes that may be used
  double tape_budget = 4e6;       // bytes per sample in flight; longer tapes are checkpointed
  bool fixed_shapes = true;       // false forces run-time shapes, to compare the two
  int nodes_of_worker = 256;      // the fewest, where CPU threads share a tile
  std::string instruction_set{};  // empty for the best that the processor has
  std::function<void(const std::string& message)> on_message{};  // may be empty
  std::function<bool()> should_stop{};                           // likewise. On true, a run throws Stopped
};

template <class Real>
struct Work {
  Job<Real> job;
  Batch batch;
  std::span<const Real> network;
  std::span<const Real> links;
  // Task::loss overwrites these. The first is as long as the trained part of `network`.
  std::span<Real> network_gradient;
  std::span<Real> link_gradient;
  // Writes the input of a given sample, or a drawn one's mission. Any thread may call it, so it must not throw.
  std::function<void(std::int64_t sample, Column<Real> input)> fill;
  // Reads each sample's output, in order, on the caller's thread.
  std::function<void(std::int64_t sample, Column<const Real> output)> drain;
};

// Fills the given samples of one tile. Lanes past the last sample repeat it.
template <class Real>
void fill_tile(const Work<Real>& work, std::int64_t first, int samples, Real* tile, int lanes) {
  for (int s = 0; s < lanes; ++s) {
    const std::int64_t sample = first + (s < samples ? s : samples - 1);
    if (sample < work.batch.given || work.job.has_missions) work.fill(sample, {tile + s, lanes});
  }
}

template <class Real>
class Backend {
 public:
  virtual ~Backend() = default;

  virtual std::string device() const = 0;  // "cpu" or "cuda"
  virtual std::string description() const = 0;

  // So many samples take about as long as one does. 0 where time grows with every sample.
  virtual std::int64_t width() const = 0;

  // An empty batch only checks that the job fits in memory.
  void run(const Work<Real>& work) { run_side_by_side({&work, 1}); }
  // The works differ only in their weights, their gradients and `drain`.
  virtual void run_side_by_side(std::span<const Work<Real>> works) = 0;

  // Runs Task::evaluate and keeps only the statistics. Ignores `drain`.
  virtual Summary summarise(const Work<Real>& work) = 0;

  // left = left · right, for square row-major matrices.
  virtual void multiply(std::span<double> left, std::span<const double> right, int size) = 0;
};

// The model must outlive the back end.
template <class Real>
std::unique_ptr<Backend<Real>> make_cpu_backend(const FlatModel<Real>& model, const BackendOptions& options);

// Why no GPU can be used, with the remedy; empty if one can.
std::string cuda_obstacle(const BackendOptions& options);

template <class Real>
std::unique_ptr<Backend<Real>> make_cuda_backend(const FlatModel<Real>& model, const BackendOptions& options);

// Names a stretch of host time on an nsys timeline. It costs nothing without a profiler.
class ProfileRange {
 public:
  explicit ProfileRange(const char* name);
  ~ProfileRange();  // NOLINT(performance-trivially-destructible): only a build without CUDA could
  ProfileRange(const ProfileRange&) = delete;
  ProfileRange& operator=(const ProfileRange&) = delete;
};

}  // namespace phleet::kernels
