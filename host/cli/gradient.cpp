#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int gradient_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const GradientOptions how{.starts = load_starts(arguments, controller.problem()),
                            .file = arguments.out,
                            .scenarios = load_scenarios(arguments, controller.problem())};
  const GradientResult result = Session(controller, arguments.options).gradient(how);
  std::vector<Row> rows = loss_rows(controller.problem(), result.loss);
  rows.push_back({"gradient norm", figure(result.gradient_norm)});
  print_result(
      arguments,
      {{"loss", output::loss_json(result.loss)}, {"gradient_norm", result.gradient_norm}, {"device", result.device}},
      table(rows));
  return 0;
}

}  // namespace phleet::cli
