// Runs a batch on the GPU, chunk by chunk, on one stream.
#include <fmt/format.h>
#include <nvtx3/nvToolsExt.h>

#include <algorithm>
#include <optional>

#include "kernels/cuda/plan.hpp"
#include "kernels/cuda/products.hpp"
#include "kernels/cuda/statistics.hpp"

namespace phleet::kernels {
namespace cuda {
namespace {

// The rest is for the driver, cuBLAS and the kernels' stacks.
constexpr double usable_share = 0.7;

cudaError_t select_device(int local_rank, int& device) {
  int count = 0;  // without a driver the call leaves it unwritten
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status != cudaSuccess) return status;
  if (count == 0) return cudaErrorNoDevice;
  device = local_rank % count;
  return cudaSetDevice(device);
}

int select_device(int local_rank) {
  int device = 0;
  check(select_device(local_rank, device), "choosing a GPU");
  return device;
}

template <class Real>
class CudaBackend final : public Backend<Real> {
 public:
  CudaBackend(const FlatModel<Real>& flat, BackendOptions chosen)
      : options(std::move(chosen)), index(select_device(options.local_rank)) {
    const ProfileRange range("upload");
    model = flat.view([&]<class T>(const std::vector<T>& array) {
      T* address = arrays.emplace_back().reserve<T>(array.size());
      stream.send(address, std::span(array), staging);
      return address;
    });
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, index), "asking about the GPU");
    name = fmt::format("GPU ({} sm_{}{}, number {})", properties.name, properties.major, properties.minor, index);
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "asking about the GPU's memory");
    limits = {properties.multiProcessorCount, properties.sharedMemPerBlockOptin,
              usable_share * static_cast<double>(free)};
  }

  std::string device() const override { return "cuda"; }
  std::string description() const override { return name; }

  void run(const Work<Real>& work) override {
    const Plan<Real> plan = prepare(work, 0);
    const std::int64_t rows = work.job.output_rows;
    for_each_chunk(work, plan, [&](const Batch& chunk) {
      const Real* outputs = stream.fetch(plan.launch.outputs, cells(chunk.count) * rows, staging).data();
      for (std::int64_t s = 0; s < chunk.count; ++s)
        work.drain(chunk.first + s, column_of(outputs, rows, warp_size, s));
    });
    if (plan.launch.gradient_size > 0) reduce(work, plan);
    stream.wait();
  }

  Summary summarise(const Work<Real>& work) override {
    const Plan<Real> plan = prepare(work, Statistics::bytes_per_sample);
    Summary summary;
    for_each_chunk(work, plan, [&](const Batch& chunk) {
      const ProfileRange range("statistics");
      summary.merge(
          statistics.summarise(plan.launch.outputs, work.job.output_rows, chunk, model.safe_distance, stream));
    });
    stream.wait();
    return summary;
  }

  void multiply(std::span<double> left, std::span<const double> right, int size) override {
    if (!products) products.emplace(stream);
    products->multiply(left, right, size);
  }

 private:
  // The samples of whole tiles.
  static std::int64_t cells(std::int64_t samples) { return (samples + warp_size - 1) / warp_size * warp_size; }

  // Gives the launch its memory, and uploads the weights.
  Plan<Real> prepare(const Work<Real>& work, std::size_t extra_bytes) {
    const ProfileRange range("upload");
    Plan<Real> plan = make_plan(model, work, extra_bytes, limits, options);
    Launch<Real>& launch = plan.launch;
    const std::int64_t weights = std::ssize(work.network) + std::ssize(work.links);
    const std::int64_t workspaces = plan.grid.blocks * launch.workspace_cells * warp_size;
    const std::int64_t gradients = plan.grid.blocks * launch.gradient_size;
    const std::int64_t samples = plan.chunk_tiles * warp_size;
    // What is read a warp at a time comes first, and so stays aligned to whole warps.
    launch.workspaces =
        arena.reserve<Real>(workspaces + samples * (work.job.input_rows + work.job.output_rows) + gradients + weights);
    launch.inputs = launch.workspaces + workspaces;
    launch.outputs = launch.inputs + samples * work.job.input_rows;
    launch.gradients = launch.outputs + samples * work.job.output_rows;
    Real* network = launch.gradients + gradients;
    launch.job.network = network;
    launch.job.links = network + work.network.size();

    Real* pinned = weight_staging.reserve<Real>(weights);
    std::ranges::copy(work.links, std::ranges::copy(work.network, pinned).out);
    stream.upload(network, pinned, weights);
    stream.clear(launch.gradients, gradients);
    return plan;
  }

  // finish(chunk) must wait for the stream.
  template <class Finish>
  void for_each_chunk(const Work<Real>& work, const Plan<Real>& plan, Finish&& finish) {
    Launch<Real> launch = plan.launch;
    for (std::int64_t done = 0; done < work.batch.count; done += launch.batch.count) {
      launch.batch = work.batch;
      launch.batch.first += done;
      launch.batch.count = std::min(plan.chunk_tiles * warp_size, work.batch.count - done);
      place_starts(work, plan, launch);
      const ProfileRange range("rollout");
      plan.kernel(launch, plan.grid, stream.get());
      finish(launch.batch);
    }
  }

  void place_starts(const Work<Real>& work, const Plan<Real>& plan, const Launch<Real>& launch) {
    const ProfileRange range("upload");
    const Batch& chunk = launch.batch;
    const std::int64_t given = std::clamp<std::int64_t>(chunk.given - chunk.first, 0, chunk.count);
    const std::int64_t rows = work.job.input_rows;
    Real* pinned = input_staging.reserve<Real>(cells(given) * rows);
    for (std::int64_t s = 0; s < given; s += warp_size) {
      fill_tile(work, chunk.first + s, static_cast<int>(std::min<std::int64_t>(warp_size, chunk.count - s)),
                pinned + s * rows, warp_size);
    }
    stream.upload(launch.inputs, pinned, cells(given) * rows);
    if (given == chunk.count) return;
    Launch<Real> drawing = launch;
    drawing.job.layout = plan.draw_layout;
    drawing.exchange_is_shared = drawing.own_is_shared = false;
    general_kernels<Real>().draw(drawing, {plan.grid.blocks, plan.grid.threads, 0}, stream.get());
  }

  void reduce(const Work<Real>& work, const Plan<Real>& plan) {
    const ProfileRange range("reduce");
    constexpr int threads = 256;
    const std::int64_t size = plan.launch.gradient_size;
    general_kernels<Real>().reduce({plan.launch.gradients, size, plan.grid.blocks},
                                   {static_cast<int>((size + threads - 1) / threads), threads, 0}, stream.get());
    const std::span<const Real> sum = stream.fetch(plan.launch.gradients, size, staging);
    std::ranges::copy(sum.first(work.network_gradient.size()), work.network_gradient.begin());
    std::ranges::copy(sum.last(work.link_gradient.size()), work.link_gradient.begin());
  }

  BackendOptions options;
  int index;  // selects the device, so it comes before everything that lives there
  Stream stream;
  std::string name;
  DeviceLimits limits;
  std::list<DeviceBuffer> arrays;
  Model<Real> model;
  DeviceBuffer arena;
  PinnedBuffer weight_staging;
  PinnedBuffer input_staging;
  PinnedBuffer staging;
  Statistics statistics;
  std::optional<Products> products;
};

}  // namespace
}  // namespace cuda

std::string cuda_obstacle(int local_rank) {
  int device = 0;
  cudaError_t status = cuda::select_device(local_rank, device);
  // Asking about a kernel loads it, which shows whether there is an image for this GPU.
  cudaFuncAttributes attributes{};
  if (status == cudaSuccess)
    status = cudaFuncGetAttributes(&attributes, cuda::general_kernels<float>().reduce.function);
  if (status == cudaSuccess) return {};
  static_cast<void>(cudaGetLastError());
  return cuda::explain(status);
}

template <class Real>
std::unique_ptr<Backend<Real>> make_cuda_backend(const FlatModel<Real>& model, const BackendOptions& options) {
  return std::make_unique<cuda::CudaBackend<Real>>(model, options);
}

template std::unique_ptr<Backend<float>> make_cuda_backend(const FlatModel<float>&, const BackendOptions&);
template std::unique_ptr<Backend<double>> make_cuda_backend(const FlatModel<double>&, const BackendOptions&);

ProfileRange::ProfileRange(const char* name) { nvtxRangePushA(name); }
ProfileRange::~ProfileRange() { nvtxRangePop(); }

}  // namespace phleet::kernels
