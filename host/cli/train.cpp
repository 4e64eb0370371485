#include <fmt/format.h>

#include <csignal>
#include <set>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/system/process.hpp"
#include "host/system/ranks.hpp"

namespace phleet::cli {
namespace {

std::atomic<bool> stop_requested = false;
std::atomic<int> stop_signal = 0;

void request_stop(int number) {
  if (!stop_requested.exchange(true)) stop_signal = number;
  host::cancel_processes();  // the epoch goes on without the compiler
}

// While it lives, the signals that would end the process ask training to save first.
class StopSignals {
 public:
  StopSignals() {
    for (std::size_t s = 0; s < numbers.size(); ++s) {
      before.at(s) = std::signal(numbers.at(s), SIG_IGN);
      const bool is_nohup = numbers.at(s) == SIGHUP && before.at(s) == SIG_IGN;
      if (!is_nohup) std::signal(numbers.at(s), request_stop);
    }
  }
  ~StopSignals() {
    for (std::size_t s = 0; s < numbers.size(); ++s) std::signal(numbers.at(s), before.at(s));
    if (stop_requested) std::signal(SIGPIPE, SIG_IGN);  // whoever read the messages may be gone
  }
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;

 private:
  static constexpr std::array numbers{SIGINT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGPIPE, SIGXCPU};
  std::array<void (*)(int), numbers.size()> before{};
};

}  // namespace

int train_command(const Arguments& arguments) {
  const bool in_place = arguments.resume && arguments.out.empty() && std::filesystem::is_directory(arguments.problem);
  const host::Path folder = in_place ? arguments.problem : required_folder(arguments);
  const Controller first = load_controller(arguments);
  const TrainOptions how{folder,
                         arguments.force,
                         arguments.resume,
                         load_starts(arguments, first.problem()),
                         &stop_requested,
                         [](std::int64_t, const Loss& loss) { show_loss(loss.total); },
                         load_scenarios(arguments, first.problem())};
  Session session(first, arguments.options);
  const TrainResult result = [&] {
    const StopSignals signals;
    return session.train(how);
  }();
  if (!result.finished) {
    say(fmt::format("stopped and saved after epoch {} of {}. Go on with the same command and --resume", result.epochs,
                    result.controller.training().value_or(TrainingProgress{}).planned_epochs));
    host::ranks::abort(128 + stop_signal);
    return 128 + stop_signal;
  }
  const bool leads = host::ranks::index() == 0;
  host::ranks::leave();
  if (!leads) return 0;

  const Run& run = result.evaluation;
  if (run.diverged)
    say("warning: the trained controller diverges from the unperturbed start. Lower training.learning_rate");
  std::vector<Row> rows{{"epochs", fmt::format("{} in {:.1f} s on {}, {:.0f} gradients/s", result.epochs,
                                               result.seconds, result.device, result.gradients_per_second)},
                        {"parameters", std::to_string(result.parameters)}};
  if (result.epochs > 0) std::ranges::copy(loss_rows(first.problem(), result.loss), std::back_inserter(rows));
  rows.insert(rows.end(), {{"evaluated cost", figure(run.cost)},
                           {"closest approach", figure(run.closest)},
                           {"contacts", figure(run.contacts)}});
  if (first.problem().has_bounds()) rows.push_back({"excursion", figure(run.excursion)});
  if (is_crowd(first.problem()))
    rows.insert(rows.end(), {{"arrived", percent(run.arrived)}, {"unharmed", percent(run.unharmed)}});
  std::set<std::string> named;
  for (const auto& [name, node, value] : result.controller.gains()) {
    if (named.insert(name).second) rows.push_back({"gain " + name, fmt::format("{} at node {}", figure(value), node)});
  }
  rows.push_back({"run folder", folder.string()});
  if (!arguments.no_report) rows.push_back({"report", session.report({.run_folder = folder, .brief = true}).string()});
  print_result(arguments, output::training_json(result), table(rows));
  return 0;
}

}  // namespace phleet::cli
