// The commands train and gradient.
#include <fmt/format.h>

#include <csignal>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/report/run_report.hpp"
#include "host/system/ranks.hpp"
#include "host/training/epochs.hpp"
#include "host/training/run_folder.hpp"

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
  const TrainOptions how{folder, arguments.force, arguments.resume, load_starts(arguments, first), &stop_requested};
  set_stop_handler(request_stop);
  const TrainResult result = train(first, how, arguments.options);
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
  std::vector<host::Names> rows{{"epochs", fmt::format("{} in {:.1f} s on {}, {:.0f} gradients/s", result.epochs,
                                                       result.seconds, result.device, result.gradients_per_second)},
                                {"parameters", std::to_string(result.parameters)}};
  std::ranges::copy(loss_rows(result.loss), std::back_inserter(rows));
  rows.insert(rows.end(), {{"evaluated cost", figure(run.cost)},
                           {"closest approach", figure(run.closest)},
                           {"contacts", figure(run.contacts)},
                           {"run folder", folder.string()}});
  if (!arguments.no_report) {
    Options quiet = arguments.options;
    quiet.on_message = nullptr;
    host::write_file(folder / host::run_file::report,
                     host::run_report(result.controller, folder, {.brief = true}, quiet));
    rows.push_back({"report", (folder / host::run_file::report).string()});
  }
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

int gradient_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  const Starts starts = load_starts(arguments, controller);
  const auto out = open_output(arguments.out);
  const auto engine = host::open_engine(controller, arguments.options);
  const auto learner = engine->make_learner();
  const host::Learner::Result result =
      learner->differentiate(host::batch_of(problem, 0, starts), problem.loss.collision_weight);
  if (!result.finite) {
    throw RunError(
        fmt::format("the loss or its gradient is not finite{}. Try more horizon.substeps, a better horizon.integrator "
                    "or --precision f64",
                    result.faulty_sample >= 0 ? fmt::format(" in sample {}", result.faulty_sample) : ""));
  }
  if (out) {
    out->write(host::format_gradient(problem, learner->gradient()));
    out->commit();
  }
  std::vector<host::Names> rows = loss_rows(result.loss);
  rows.push_back({"gradient norm", figure(result.gradient_norm)});
  print_result(
      arguments,
      {{"loss", loss_json(result.loss)}, {"gradient_norm", result.gradient_norm}, {"device", engine->device()}},
      table(rows));
  return 0;
}

}  // namespace phleet::cli
