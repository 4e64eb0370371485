#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int report_command(const Arguments& arguments) {
  Session session(load_controller(arguments), arguments.options);
  const std::string path = session
                               .report({.file = arguments.out,
                                        .run_folder = run_folder_of(arguments),
                                        .samples = arguments.samples,
                                        .vary = arguments.vary})
                               .string();
  print_result(arguments, session.controller(), {{"report", path}}, fmt::format("Wrote {}\n", path));
  return 0;
}

}  // namespace phleet::cli
