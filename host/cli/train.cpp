#include <fmt/format.h>

#include <csignal>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/system/ranks.hpp"

namespace phleet::cli {
namespace {

std::atomic<bool> stop_requested = false;
std::atomic<int> stop_signal = 0;

void request_stop(int number) {
  stop_signal = number;
  stop_requested = true;
}

void set_stop_handler(void (*handler)(int)) {
  for (const int number : {SIGINT, SIGTERM}) std::signal(number, handler);
}

}  // namespace

int train_command(const Arguments& arguments) {
  const bool in_place = arguments.resume && arguments.out.empty() && std::filesystem::is_directory(arguments.problem);
  const host::Path folder = in_place ? arguments.problem : required_folder(arguments);
  const Controller first = load_controller(arguments);
  const TrainOptions how{folder, arguments.force, arguments.resume, load_starts(arguments, first.problem()),
                         &stop_requested};
  Session session(first, arguments.options);
  set_stop_handler(request_stop);
  const TrainResult result = session.train(how);
  set_stop_handler(SIG_DFL);
  if (!result.finished) {
    say(fmt::format("stopped and saved after epoch {}. Go on with the same command and --resume", result.epochs));
    host::ranks::abort(128 + stop_signal);
    return 128 + stop_signal;
  }
  const bool leads = host::ranks::index() == 0;
  host::ranks::leave();
  if (!leads) return 0;

  const Run& run = result.evaluation;
  if (run.diverged)
    say("warning: the trained controller diverges from the unperturbed start. Raise evaluation.substeps, or lower "
        "training.learning_rate");
  std::vector<Row> rows{{"epochs", fmt::format("{} in {:.1f} s on {}, {:.0f} gradients/s", result.epochs,
                                               result.seconds, result.device, result.gradients_per_second)},
                        {"parameters", std::to_string(result.parameters)}};
  std::ranges::copy(loss_rows(result.loss), std::back_inserter(rows));
  rows.insert(rows.end(), {{"evaluated cost", figure(run.cost)},
                           {"closest approach", figure(run.closest)},
                           {"contacts", figure(run.contacts)},
                           {"run folder", folder.string()}});
  if (!arguments.no_report) rows.push_back({"report", session.report({.run_folder = folder, .brief = true}).string()});
  print_result(arguments,
               {{"epochs", result.epochs},
                {"seconds", result.seconds},
                {"gradients_per_second", result.gradients_per_second},
                {"parameters", result.parameters},
                {"device", result.device},
                {"loss", loss_json(result.loss)},
                {"evaluation",
                 {{"cost", run.cost},
                  {"closest", run.closest},
                  {"contacts", count_json(run.contacts)},
                  {"diverged", run.diverged}}}},
               table(rows));
  return 0;
}

}  // namespace phleet::cli
