#include "host/cli/run_saver.hpp"

#include "host/cli/console.hpp"
#include "host/system/machine.hpp"

namespace phleet::cli {

RunSaver::RunSaver(const std::string& path, const Problem& problem, std::optional<double> duration, double most,
                   bool of_scenarios)
    : file(open_output(path)), is_whole(path.ends_with(".safetensors")), its_duration(duration) {
  if (!file) return;
  if (!is_whole) file->write(starts_header(problem));
  if (is_whole) {
    constexpr double bytes_for_run = 1000;
    host::require_memory(most * (32 * problem.scenario_size(duration) + bytes_for_run),
                         path + ": holding its scenarios");
  } else if (of_scenarios || problem.draws_world()) {
    say("warning: " + path +
        " gets only the starts, which will not replay the same runs. For whole scenarios, end its name in "
        ".safetensors");
  }
}

void RunSaver::add(const Run& run) {
  if (file && is_whole) runs.push_back(run);
  if (file && !is_whole) file->write(start_line(run.start));
}

void RunSaver::write(Session& session) {
  if (!runs.empty())
    file->write(format_scenarios(session.controller().problem(), session.scenarios_of(runs, its_duration)));
}

void RunSaver::commit() {
  if (file) file->commit();
}

}  // namespace phleet::cli
