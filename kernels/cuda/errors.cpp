#include "kernels/cuda/errors.hpp"

#include <fmt/format.h>

#include <exception>
#include <phleet/errors.hpp>

namespace phleet::kernels::cuda {
namespace {

std::string version_text(int version) { return fmt::format("{}.{}", version / 1000, version % 1000 / 10); }

std::string explain_driver() {
  int driver = 0;
  const std::string wanted = version_text(CUDART_VERSION);
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0) {
    return "no NVIDIA driver is installed. Install one for CUDA " + wanted + " (in a container, pass the GPU in)";
  }
  return fmt::format(
      "the NVIDIA driver, for CUDA {}, is too old. Update it to one for CUDA {}, or build phleet with an older toolkit",
      version_text(driver), wanted);
}

std::string explain_missing_image() {
  constexpr int oldest_for_phleet = 60;  // the first that adds doubles atomically
  constexpr int oldest_for_cuda_13 = 75;
  int device = 0;
  int major = 0;
  int minor = 0;
  if (cudaGetDevice(&device) != cudaSuccess ||
      cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, device) != cudaSuccess ||
      cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, device) != cudaSuccess) {
    return "this build has no code for this GPU. Build with -DCMAKE_CUDA_ARCHITECTURES=native";
  }
  const int architecture = 10 * major + minor;
  if (architecture < oldest_for_phleet)
    return fmt::format("this GPU, sm_{}, is too old. Use one of sm_{} or later", architecture, oldest_for_phleet);
  return fmt::format("this build has no code for this GPU, sm_{0}. {1} with -DCMAKE_CUDA_ARCHITECTURES={0}",
                     architecture,
                     architecture < oldest_for_cuda_13
                         ? "CUDA 13 cannot build for Volta or Pascal: install CUDA 12.9, and build in a new folder"
                         : "Build");
}

}  // namespace

std::string explain(cudaError_t error) {
  switch (error) {
    case cudaErrorInsufficientDriver:
    case cudaErrorCallRequiresNewerDriver:
    case cudaErrorUnsupportedPtxVersion:
      return explain_driver();
    case cudaErrorStubLibrary:
      return "the toolkit's stub was loaded in place of the NVIDIA driver. Take its stubs folder off LD_LIBRARY_PATH";
    case cudaErrorSystemDriverMismatch:
    case cudaErrorCompatNotSupportedOnDevice:
      return "the NVIDIA driver's parts do not match. Restart the machine after a driver update";
    case cudaErrorNoDevice:
      return "the driver sees no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES";
    case cudaErrorDevicesUnavailable:
      return "the GPU is busy or in exclusive use. Wait, or choose another with CUDA_VISIBLE_DEVICES";
    case cudaErrorNoKernelImageForDevice:
    case cudaErrorInvalidDeviceFunction:
    case cudaErrorJitCompilerNotFound:
      return explain_missing_image();
    case cudaErrorCooperativeLaunchTooLarge:
      return "this process may use only part of the GPU, and a large fleet needs all of it. Lift the limit of MPS, "
             "or use --device cpu";
    case cudaErrorMemoryAllocation:
      return "out of memory on the GPU. Stop other programs that use it, lower --tape-megabytes, or use --device cpu";
    case cudaErrorLaunchTimeout:
      return "the display's watchdog stopped a kernel. Use a GPU without a display, or --device cpu";
    default:
      return fmt::format("CUDA error {} ({}). Run scripts/gpu-check, and use --device cpu meanwhile",
                         static_cast<int>(error), cudaGetErrorString(error));
  }
}

void check(cudaError_t result, const char* doing) {
  if (result == cudaSuccess) return;
  static_cast<void>(cudaGetLastError());  // so that a caller who goes on does not meet it again
  throw RunError(fmt::format("while {}: {}", doing, explain(result)));
}

void check_quietly(cudaError_t result, const char* doing) {
  // After a failed kernel every call fails, and the exception under way has the cause.
  if (result == cudaSuccess || result == cudaErrorCudartUnloading || std::uncaught_exceptions() > 0) return;
  std::fprintf(stderr, "phleet: while %s: %s\n", doing, cudaGetErrorString(result));
}

}  // namespace phleet::kernels::cuda
