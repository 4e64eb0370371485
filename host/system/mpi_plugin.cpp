// MPI's default error handler ends the job with a message, so no call here can fail quietly.
#include "host/system/mpi_plugin.hpp"

#include <mpi.h>

#include <algorithm>
#include <cstdlib>

namespace {

constexpr std::size_t most_at_once = std::size_t{1} << 28U;  // MPI counts in int

void broadcast(void* bytes, std::size_t count, int from) {
  for (std::size_t done = 0; done < count; done += most_at_once) {
    MPI_Bcast(static_cast<char*>(bytes) + done, static_cast<int>(std::min(most_at_once, count - done)), MPI_BYTE, from,
              MPI_COMM_WORLD);
  }
}

// Unlike MPI_Allreduce, this promises every rank the same bits.
void sum(void* values, std::size_t count, bool doubles) {
  const std::size_t size = doubles ? sizeof(double) : sizeof(float);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (std::size_t done = 0; done < count; done += most_at_once) {
    char* part = static_cast<char*>(values) + done * size;
    MPI_Reduce(rank == 0 ? MPI_IN_PLACE : part, rank == 0 ? part : nullptr,
               static_cast<int>(std::min(most_at_once, count - done)), doubles ? MPI_DOUBLE : MPI_FLOAT, MPI_SUM, 0,
               MPI_COMM_WORLD);
  }
  broadcast(values, count * size, 0);
}

MPI_Comm machine = MPI_COMM_NULL;  // the ranks on this one

void gather_on_machine(const void* own, int count, void* all) {
  MPI_Allgather(own, count, MPI_BYTE, all, count, MPI_BYTE, machine);
}

void finish() {
  MPI_Comm_free(&machine);
  MPI_Finalize();
}

}  // namespace

extern "C" __attribute__((visibility("default"))) phleet::host::MpiPlugin phleet_open_mpi_2() {
#ifdef OPEN_MPI
  // Under another launcher it would abort, or make each rank a world of its own.
  if (std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr && std::getenv("PMIX_RANK") == nullptr) return {};
#endif
  phleet::host::MpiPlugin plugin{
      0, 1, 0, 1, sum, broadcast, gather_on_machine, finish, [](int code) { MPI_Abort(MPI_COMM_WORLD, code); }};
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &plugin.rank);
  MPI_Comm_size(MPI_COMM_WORLD, &plugin.size);
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
  MPI_Comm_rank(machine, &plugin.local_rank);
  MPI_Comm_size(machine, &plugin.local_size);
  return plugin;
}
