#include "host/training/run_folder.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>

#include "host/problem/scales.hpp"
#include "host/weights/provenance.hpp"

namespace phleet::host {

namespace {

// The weights of release 0.1.0 record nothing, so the folder's other files must tell.
Provenance provenance_from_folder(const Problem& problem, const Weights& weights, const Path& folder) {
  const std::optional<Checkpoint> checkpoint = saved_checkpoint(folder);
  if (!checkpoint) return {};
  Problem trained =
      parse_problem(checkpoint->problem, (folder / run_file::checkpoint).string(), {}, Premises::reported);
  set_scales(trained, parse_scales(checkpoint->scales).value_or(Scales{}));
  Provenance provenance;
  provenance.warnings = changes_of_meaning(meaning_of_weights(trained), problem, (folder / run_file::weights).string());
  const TrainingProgress progress = progress_of(trained, *checkpoint);
  // A training that diverges leaves later weights than its checkpoint has. Else the user has replaced them.
  if (checkpoint->weights.values == weights.values || !progress.finished) provenance.training = progress;
  return provenance;
}

}  // namespace

std::optional<Checkpoint> saved_checkpoint(const Path& folder) {
  const Path file = folder / run_file::checkpoint;
  std::error_code unreadable;  // opening the folder for the training says why
  if (!std::filesystem::exists(file, unreadable)) return {};
  return parse_checkpoint(read_file(file, most_tensor_bytes), file.string());
}

Weights run_weights(const Problem& problem, const Path& folder) {
  const Path file = folder / run_file::weights;
  Weights weights = parse_weights(problem, read_file(file, most_tensor_bytes), file.string());
  Provenance& provenance = weights.provenance;
  if (provenance.training || provenance.are_first || !provenance.warnings.empty()) return weights;
  try {
    provenance = provenance_from_folder(problem, weights, folder);
  } catch (const InputError& error) {
    provenance.warnings = {fmt::format("how far these weights are trained is not known. {}", error.what())};
  }
  return weights;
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
  return std::ranges::any_of(run_file::all, [&](const char* name) { return std::filesystem::exists(path / name); });
}

std::string RunFolder::checkpoint_bytes() const {
  return std::filesystem::exists(path / run_file::checkpoint)
             ? read_file(path / run_file::checkpoint, most_tensor_bytes)
             : "";
}

bool RunFolder::has_edited_weights(const Problem& problem, const Checkpoint& checkpoint) const {
  const Path file = path / run_file::weights;
  if (!std::filesystem::exists(file)) return false;
  Weights found;
  try {
    found = parse_weights(problem, read_file(file, most_tensor_bytes), file.string());
  } catch (const InputError&) {
    return true;
  }
  if (found.values == checkpoint.weights.values) return false;
  // A training that diverged leaves later weights than its checkpoint has, and one that died while saving earlier ones.
  const std::optional<TrainingProgress>& theirs = found.provenance.training;
  return !theirs || theirs->finished || theirs->planned_epochs != problem.training.epochs ||
         !(theirs->diverged || theirs->epochs < checkpoint.epoch || theirs->epochs == 0);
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

void RunFolder::save_last_good(const Problem& problem, Weights weights, std::int64_t epochs, const Log& history) const {
  weights.provenance = {.training = TrainingProgress{epochs, problem.training.epochs, false, true}};
  write_file(path / run_file::weights, format_weights(problem, weights));
  write_file(path / run_file::history, history.csv());
}

}  // namespace phleet::host
