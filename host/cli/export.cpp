#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int export_command(const Arguments& arguments) {
  const ExportOptions how{required_folder(arguments), arguments.force, arguments.prefix};
  const Controller controller = load_controller(arguments);
  const ExportResult result = Session(controller, arguments.options).export_c(how);
  print_result(arguments, controller, {{"folder", result.folder.string()}, {"agents", result.agents}},
               fmt::format("Wrote {} agent{}. Start at {}\n", result.agents, result.agents == 1 ? "" : "s",
                           (result.folder / "README.md").string()));
  return 0;
}

}  // namespace phleet::cli
