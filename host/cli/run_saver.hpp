// Saves runs so that they replay: as whole scenarios in a .safetensors file, and else as a CSV of their starts.
#pragma once

#include "host/cli/shared.hpp"

namespace phleet::cli {

class RunSaver {
 public:
  // With an empty path, and on any rank but 0, it does nothing. It refuses a place that cannot take up to `most` runs.
  RunSaver(const std::string& path, const Problem& problem, std::optional<double> duration, double most,
           bool of_scenarios = false);

  void add(const Run& run);
  // Of the session that made the runs.
  void write(Session& session);
  void commit();

 private:
  std::unique_ptr<host::AtomicFile> file;
  bool is_whole;
  std::optional<double> its_duration;
  std::vector<Run> runs;
};

}  // namespace phleet::cli
