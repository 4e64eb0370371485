#include "host/system/ranks.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <phleet/errors.hpp>

#include "host/system/mpi_plugin.hpp"

namespace phleet::host::ranks {
namespace {

constexpr MpiPlugin alone{0, 1, 0, 1, nullptr, nullptr, nullptr, nullptr};
MpiPlugin mpi = alone;

}  // namespace

void join() {
  const char* size = std::getenv("OMPI_COMM_WORLD_SIZE");
  if (size == nullptr || std::string_view(size) == "1") return;
  const std::filesystem::path here = std::filesystem::read_symlink("/proc/self/exe").parent_path();
  std::filesystem::path path = here / "phleet-mpi.so";
  if (!std::filesystem::exists(path)) path = here / PHLEET_PLUGINS_FROM_PROGRAM / "phleet-mpi.so";
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_GLOBAL);
  void* entry = library != nullptr ? dlsym(library, mpi_plugin_entry) : nullptr;
  if (entry == nullptr) {
    throw RunError(std::string("cannot run under mpirun: ") + dlerror() +
                   ". Install Open MPI and build phleet with -DPHLEET_MPI=ON, or run it without mpirun");
  }
  mpi = reinterpret_cast<OpenMpiPlugin>(entry)();
}

void leave() {
  if (mpi.finish != nullptr) mpi.finish();
  mpi = alone;
}

void abort(int exit_code) {
  if (mpi.abort != nullptr) mpi.abort(exit_code);
}

int index() { return mpi.rank; }
int count() { return mpi.size; }
int local_index() { return mpi.local_rank; }
int local_count() { return mpi.local_size; }

Share share_of(std::int64_t total) {
  const std::int64_t each = total / mpi.size;
  const std::int64_t extra = total % mpi.size;
  return {each * mpi.rank + std::min<std::int64_t>(mpi.rank, extra), each + (mpi.rank < extra ? 1 : 0)};
}

void sum(std::span<float> values) {
  if (mpi.size > 1) mpi.sum(values.data(), values.size(), false);
}

void sum(std::span<double> values) {
  if (mpi.size > 1) mpi.sum(values.data(), values.size(), true);
}

std::string broadcast(std::string bytes, int from) {
  if (mpi.size == 1) return bytes;
  std::size_t size = bytes.size();
  mpi.broadcast(&size, sizeof size, from);
  bytes.resize(size);
  mpi.broadcast(bytes.data(), size, from);
  return bytes;
}

}  // namespace phleet::host::ranks
