// The part of CUDA's runtime, its driver and cuBLAS that the back end calls, against their real headers.
#include <cublas_v2.h>
#include <cuda.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <map>
#include <optional>
#include <utility>

#include "tests/emulator/memory.hpp"
#include "tests/emulator/scheduler.hpp"

namespace phleet::emulator {
namespace {

constexpr int most_threads = 1024;
constexpr std::size_t shared_bytes_without_asking = std::size_t{48} << 10U;

struct Runtime {
  std::vector<std::function<void()>> queue;
  std::map<const void*, std::size_t> granted_shared_bytes;
  cudaError_t last_error = cudaSuccess;
  cudaError_t kernel_error = cudaSuccess;  // it stays, as on a GPU
  std::string cause;
  std::map<const void*, std::int64_t> single_runs;
} runtime;

// A context or a stream is the address of its device's entry here.
std::array<char, 16> devices;
thread_local char* context = nullptr;

using Event = std::optional<std::chrono::steady_clock::time_point>;  // empty until the stream has come to it

cudaError_t fail(cudaError_t error, std::string cause) {
  runtime.cause = "emulator: " + std::move(cause);
  return runtime.last_error = error;
}

cudaError_t no_context() { return fail(cudaErrorInvalidDevice, "the thread has not chosen this device"); }
bool is_current(cudaStream_t stream) { return context != nullptr && reinterpret_cast<char*>(stream) == context; }

// Bit 19 of a word is worth a sixteenth of a float, and half of a double.
void plant_fault(void* words, std::size_t bytes) {
  static const bool is_wanted = std::getenv("PHLEET_EMULATOR_FAULT") != nullptr;
  for (std::size_t word = 0; is_wanted && word < bytes / 4; ++word) {
    if (word % 40 < 2) static_cast<unsigned char*>(words)[4 * word + 2] += 8;
  }
}

int resident_blocks(std::size_t shared_bytes) {
  return 2 * shared_bytes <= gpu().shared_bytes ? 2 : shared_bytes <= gpu().shared_bytes ? 1 : 0;
}

cudaError_t flush() {
  if (runtime.queue.empty()) return runtime.kernel_error;
  open_device_memory();
  for (const auto& task : std::exchange(runtime.queue, {})) {
    if (runtime.kernel_error == cudaSuccess) task();
  }
  close_device_memory();
  return runtime.kernel_error;
}

// These two return the fault, if there is one.
std::string run_in_both_orders(LaunchShape shape, const std::function<void()>& thread) {
  const MemoryImage before = save_device_memory();
  if (std::string fault = run_grid(shape, thread, false); !fault.empty()) return fault;
  const MemoryImage forward = save_device_memory();
  restore_device_memory(before);
  if (std::string fault = run_grid(shape, thread, true); !fault.empty()) return fault;
  return save_device_memory() == forward ? "" : "a race: the result depends on the order of the threads";
}

// Each kernel begins with the reverse order, which is the less likely to hide a race.
std::string run_once(const void* kernel, LaunchShape shape, const std::function<void()>& thread) {
  return run_grid(shape, thread, ++runtime.single_runs[kernel] % 2 == 1);
}

cudaError_t allocate_into(void** address, std::size_t bytes, bool on_device) {
  if (context == nullptr) return no_context();
  ++counters().allocations;
  const bool fits = !on_device || device_bytes_in_use() + gpu().hidden_use + bytes <= gpu().memory;
  *address = fits ? allocate(bytes, on_device) : nullptr;
  counters().most_device_bytes = std::max(counters().most_device_bytes, device_bytes_in_use());
  return *address != nullptr ? cudaSuccess : fail(cudaErrorMemoryAllocation, "out of memory");
}

cudaError_t free_memory(void* address, bool on_device) {
  if (context == nullptr) return no_context();
  flush();
  return release(address, on_device) ? cudaSuccess : fail(cudaErrorInvalidValue, "freeing what was not allocated");
}

}  // namespace

bool is_nvrtc_wanted() {
  const char* const wish = std::getenv("PHLEET_COMPILE");
  return wish != nullptr && std::string_view(wish) == "always";
}

Gpu& gpu() {
  static Gpu only;
  return only;
}

Counters& counters() {
  static Counters only;
  return only;
}

int current_device() { return context != nullptr ? static_cast<int>(context - devices.data()) : -1; }

void reset() {
  context = nullptr;
  gpu() = {};
  counters() = {};
  runtime = {};
}

cudaError_t launch(const void* kernel, LaunchShape shape, std::function<void()> thread) {
  if (context == nullptr) return no_context();
  const auto granted = runtime.granted_shared_bytes.find(kernel);
  if (shape.threads < 1 || shape.threads > most_threads)
    return fail(cudaErrorInvalidConfiguration, "a block must have from 1 to 1024 threads");
  const auto [x, y, z] = shape.blocks;
  const std::int64_t blocks = std::int64_t{x} * y * z;
  if (blocks < 1 || x > 0x7FFFFFFF || y > 0xFFFF || z > 0xFFFF)
    return fail(cudaErrorInvalidConfiguration,
                "a grid must have from 1 to 2^31 - 1 blocks along x, and to 65535 along y and z");
  if (shape.shared_bytes >
      (granted != runtime.granted_shared_bytes.end() ? granted->second : shared_bytes_without_asking))
    return fail(cudaErrorInvalidValue, "more shared memory than the kernel was granted");
  if (shape.cooperative && !gpu().launches_cooperatively) return fail(cudaErrorNotSupported, "no cooperative launches");
  if (shape.cooperative && blocks > gpu().multiprocessors * resident_blocks(shape.shared_bytes))
    return fail(cudaErrorCooperativeLaunchTooLarge, "not all blocks are resident");
  ++counters().launches;
  counters().cooperative_launches += shape.cooperative ? 1 : 0;
  counters().most_blocks = std::max(counters().most_blocks, blocks);
  counters().largest_shared_bytes = std::max(counters().largest_shared_bytes, shape.shared_bytes);
  runtime.queue.emplace_back([kernel, shape, body = std::move(thread)] {
    const std::string fault = gpu().runs_both_orders ? run_in_both_orders(shape, body) : run_once(kernel, shape, body);
    if (!fault.empty()) runtime.kernel_error = fail(cudaErrorLaunchFailure, fault);
  });
  return cudaSuccess;
}

DeviceScope::DeviceScope() {
  flush();
  open_device_memory();
}

DeviceScope::~DeviceScope() { close_device_memory(); }

}  // namespace phleet::emulator

using namespace phleet::emulator;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaGetLastError() { return std::exchange(runtime.last_error, runtime.kernel_error); }
const char* cudaGetErrorString(cudaError_t) { return runtime.cause.c_str(); }

cudaError_t cudaDriverGetVersion(int* version) {
  *version = gpu().driver_version;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (gpu().driver_version / 1000 < CUDART_VERSION / 1000) return cudaErrorInsufficientDriver;
  *count = gpu().count;
  return *count > 0 ? cudaSuccess : cudaErrorNoDevice;
}

cudaError_t cudaSetDevice(int device) {
  if (device < 0 || device >= gpu().count) return fail(cudaErrorInvalidDevice, "no such device");
  context = &devices.at(device);
  counters().contexts.insert(device);
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  *properties = {};
  std::strcpy(properties->name, "emulated");
  properties->uuid.bytes[0] = static_cast<char>(1 + device);
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
  *device = std::max(current_device(), 0);
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  const std::map<cudaDeviceAttr, int> known{
      {cudaDevAttrComputeCapabilityMajor, gpu().architecture / 10},
      {cudaDevAttrComputeCapabilityMinor, gpu().architecture % 10},
      {cudaDevAttrMultiProcessorCount, gpu().multiprocessors},
      {cudaDevAttrMaxSharedMemoryPerBlockOptin, static_cast<int>(gpu().shared_bytes)},
      {cudaDevAttrClockRate, gpu().kilohertz},
      {cudaDevAttrMemoryClockRate, 1'000'000},
      {cudaDevAttrGlobalMemoryBusWidth, 256},
      {cudaDevAttrSingleToDoublePrecisionPerfRatio, 32},
      {cudaDevAttrKernelExecTimeout, gpu().has_watchdog ? 1 : 0},
      {cudaDevAttrCooperativeLaunch, gpu().launches_cooperatively ? 1 : 0}};
  if (!known.contains(attribute)) return fail(cudaErrorInvalidValue, "an attribute that is not emulated");
  *value = known.at(attribute);
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  if (context == nullptr) return no_context();
  *total = gpu().memory;
  *free = gpu().memory - device_bytes_in_use();
  return cudaSuccess;
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes*, const void*) {
  return gpu().built_architectures.front() <= gpu().architecture ? cudaSuccess : cudaErrorNoKernelImageForDevice;
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int bytes) {
  if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize ||
      static_cast<std::size_t>(bytes) > gpu().shared_bytes) {
    return fail(cudaErrorInvalidValue, "more shared memory than the GPU has");
  }
  runtime.granted_shared_bytes[kernel] = bytes;
  return cudaSuccess;
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, const void*, int, std::size_t shared_bytes) {
  *blocks = resident_blocks(shared_bytes);
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** address, std::size_t bytes) { return allocate_into(address, bytes, true); }
cudaError_t cudaMallocHost(void** address, std::size_t bytes) { return allocate_into(address, bytes, false); }
cudaError_t cudaFree(void* address) { return free_memory(address, true); }
cudaError_t cudaFreeHost(void* address) { return free_memory(address, false); }

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned) {
  *stream = reinterpret_cast<cudaStream_t>(context);
  return context != nullptr ? cudaSuccess : no_context();
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  if (!is_current(stream)) return no_context();
  ++counters().waits;
  return flush();
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  if (!is_current(stream)) return no_context();
  flush();
  return cudaSuccess;
}

cudaError_t cudaEventCreate(cudaEvent_t* event) {
  *event = reinterpret_cast<cudaEvent_t>(new Event);
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  flush();
  delete reinterpret_cast<Event*>(event);
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  if (!is_current(stream)) return no_context();
  auto* const time = reinterpret_cast<Event*>(event);
  time->reset();
  runtime.queue.emplace_back([time] { *time = std::chrono::steady_clock::now(); });
  return cudaSuccess;
}

cudaError_t cudaEventElapsedTime(float* milliseconds, cudaEvent_t start, cudaEvent_t end) {
  const Event& from = *reinterpret_cast<Event*>(start);
  const Event& to = *reinterpret_cast<Event*>(end);
  if (!from || !to) return fail(cudaErrorNotReady, "the host has not waited for an event");
  *milliseconds = std::chrono::duration<float, std::milli>(*to - *from).count();
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind, cudaStream_t) {
  const bool uploads = kind == cudaMemcpyHostToDevice;
  if (!is_allocated(to, bytes, uploads) || !is_allocated(from, bytes, !uploads)) {
    return fail(cudaErrorInvalidValue, "a copy must be between pinned and device memory, and within both");
  }
  counters().downloaded_bytes += uploads ? 0 : bytes;
  runtime.queue.emplace_back([=] {
    std::memcpy(to, from, bytes);
    if (!uploads) plant_fault(to, bytes);
  });
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* address, int value, std::size_t bytes, cudaStream_t) {
  if (!is_allocated(address, bytes, true)) return fail(cudaErrorInvalidValue, "a memset must be within device memory");
  runtime.queue.emplace_back([=] { std::memset(address, value, bytes); });
  return cudaSuccess;
}

PHLEET_EXPORTED CUresult cuCtxGetCurrent(CUcontext* current) {
  *current = reinterpret_cast<CUcontext>(context);
  return CUDA_SUCCESS;
}

// Such a context is no device's own.
extern "C" PHLEET_EXPORTED CUresult cuCtxCreate_v2(CUcontext* made, unsigned, CUdevice) {
  *made = reinterpret_cast<CUcontext>(context = &devices.back());
  return CUDA_SUCCESS;
}

PHLEET_EXPORTED CUresult cuCtxDestroy_v2(CUcontext) {
  context = nullptr;
  return CUDA_SUCCESS;
}

PHLEET_EXPORTED CUresult cuCtxSetCurrent(CUcontext current) {
  context = reinterpret_cast<char*>(current);
  return CUDA_SUCCESS;
}

PHLEET_EXPORTED cublasStatus_t cublasCreate_v2(cublasHandle_t* handle) {
  *handle = reinterpret_cast<cublasHandle_t>(&runtime);
  return gpu().starts_cublas ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_NOT_INITIALIZED;
}

PHLEET_EXPORTED cublasStatus_t cublasDestroy_v2(cublasHandle_t) { return CUBLAS_STATUS_SUCCESS; }
PHLEET_EXPORTED cublasStatus_t cublasSetStream_v2(cublasHandle_t, cudaStream_t) { return CUBLAS_STATUS_SUCCESS; }

// C = α op(A) op(B) + β C, all column-major, with op(A) m×k and op(B) k×n.
PHLEET_EXPORTED cublasStatus_t cublasDgemm_v2(cublasHandle_t, cublasOperation_t op_a, cublasOperation_t op_b, int m,
                                              int n, int k, const double* alpha, const double* a, int lda,
                                              const double* b, int ldb, const double* beta, double* c, int ldc) {
  const auto holds = [](const double* matrix, int leading, int columns) {
    return is_allocated(matrix, sizeof(double) * leading * columns, true);
  };
  if (!holds(a, lda, op_a == CUBLAS_OP_N ? k : m) || !holds(b, ldb, op_b == CUBLAS_OP_N ? n : k) || !holds(c, ldc, n) ||
      c == a || c == b) {
    return CUBLAS_STATUS_INVALID_VALUE;
  }
  ++counters().products;
  runtime.queue.emplace_back([=, scale = *alpha, keep = *beta] {
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < m; ++i) {
        double sum = 0;
        for (int l = 0; l < k; ++l)
          sum +=
              a[op_a == CUBLAS_OP_N ? i + l * lda : l + i * lda] * b[op_b == CUBLAS_OP_N ? l + j * ldb : j + l * ldb];
        c[i + j * ldc] = scale * sum + (keep == 0 ? 0 : keep * c[i + j * ldc]);
      }
    }
  });
  return CUBLAS_STATUS_SUCCESS;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
