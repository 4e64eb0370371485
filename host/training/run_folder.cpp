#include "host/training/run_folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>

namespace phleet::host {

std::string saved_machine(const Path& folder) {
  const Path file = folder / run_file::checkpoint;
  std::error_code unreadable;  // opening the folder for the training says why
  if (!std::filesystem::exists(file, unreadable)) return {};
  return parse_checkpoint(read_file(file, most_tensor_bytes), file.string()).machine;
}

RunFolder::RunFolder(Path folder) : path(std::move(folder)) {
  make_folder(path);
  lock = open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (lock < 0) throw InputError(path.string() + ": cannot open this folder. Check its permissions");
  // Where the file system has no locks, training goes on without one.
  if (flock(lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    close(lock);
    throw InputError(path.string() + ": another training is writing this folder. Wait for it, or choose another --out");
  }
}

RunFolder::~RunFolder() { close(lock); }

bool RunFolder::holds_a_run() const {
  return std::ranges::any_of(std::array{run_file::problem, run_file::weights, run_file::checkpoint, run_file::history,
                                        run_file::sensitivities, run_file::report},
                             [&](const char* name) { return std::filesystem::exists(path / name); });
}

std::string RunFolder::checkpoint_bytes() const {
  return std::filesystem::exists(path / run_file::checkpoint)
             ? read_file(path / run_file::checkpoint, most_tensor_bytes)
             : "";
}

void RunFolder::save(const Problem& problem, const Checkpoint& checkpoint) const {
  remove_unfinished_files(path);
  AtomicFiles files;
  // The checkpoint goes first: it holds all the rest, should this process die between two renames.
  files.add(path / run_file::checkpoint, format_checkpoint(checkpoint));
  files.add(path / run_file::problem, checkpoint.problem);
  files.add(path / run_file::weights, format_weights(problem, checkpoint.weights));
  files.add(path / run_file::history, checkpoint.history.csv());
  if (checkpoint.sensitivities.rows() > 0) files.add(path / run_file::sensitivities, checkpoint.sensitivities.csv());
  files.commit();
  // These would describe other weights.
  std::filesystem::remove(path / run_file::report);
  if (checkpoint.sensitivities.rows() == 0) std::filesystem::remove(path / run_file::sensitivities);
  fsync(lock);
}

void RunFolder::save_last_good(const Problem& problem, const Weights& weights, const Log& history) const {
  write_file(path / run_file::weights, format_weights(problem, weights));
  write_file(path / run_file::history, history.csv());
}

}  // namespace phleet::host
