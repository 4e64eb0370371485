#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int sensitivity_command(const Arguments& arguments) {
  constexpr int most_rows = 20;
  const Controller controller = load_controller(arguments);
  const Starts starts = load_starts(arguments, controller.problem());
  if (starts.size() > 1)
    throw InputError(arguments.starts + ": has several starts, and sensitivity follows one run. Keep one row");
  SensitivityOptions how{.end = arguments.end, .scenario = load_scenarios(arguments, controller.problem())};
  if (!starts.empty()) how.start = starts[0];
  const SensitivityResult norms = Session(controller, arguments.options).sensitivity(how);
  const int end = norms.end;

  if (!std::ranges::all_of(norms.frobenius, [](double norm) { return std::isfinite(norm); }))
    say("warning: the run or its sensitivities diverge. Try more horizon.substeps, or --precision f64");

  std::vector<Row> rows{{"k", "spectral", "frobenius"}};
  for (int k = 0; k < end; k += (end + most_rows - 1) / most_rows)
    rows.push_back({std::to_string(k), figure(norms.spectral[k]), figure(norms.frobenius[k])});
  rows.push_back({"least", figure(std::ranges::min(norms.spectral)), figure(std::ranges::min(norms.frobenius))});
  print_result(arguments, controller, {{"spectral", norms.spectral}, {"frobenius", norms.frobenius}, {"end", end}},
               fmt::format("Norms of dz_{}/dz_k (--json gives every k)\n{}", end, table(rows)));
  return 0;
}

}  // namespace phleet::cli
