// What the MPI plug-in offers. It is a separate library, loaded only under mpirun, so that a plain
// run neither needs MPI nor waits for it.
#pragma once

#include <cstddef>

namespace phleet::host {

struct MpiPlugin {
  int rank;
  int size;
  int local_rank;  // among the ranks on this machine
  int local_size;
  void (*sum)(void* values, std::size_t count, bool doubles);
  void (*broadcast)(void* bytes, std::size_t count, int from);
  void (*gather_on_machine)(const void* own, int count, void* all);  // so many bytes from each, by local rank
  void (*finish)();
  void (*abort)(int exit_code);
};

// Starts MPI. The size is 0 if that cannot work with the launcher.
using OpenMpiPlugin = MpiPlugin (*)();
constexpr const char* mpi_plugin_entry = "phleet_open_mpi_2";

}  // namespace phleet::host
