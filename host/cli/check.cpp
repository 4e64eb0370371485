#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int check_command(const Arguments& arguments) {
  const Problem problem = Problem::load_for_check(arguments.problem, arguments.overrides);
  const Certificate certificate = Session(with_weights(arguments, problem), arguments.options).check();
  Json conditions = Json::array();
  std::string text;
  for (const Condition& c : certificate.conditions) {
    conditions.push_back({{"name", c.name}, {"holds", c.holds}, {"detail", c.detail}, {"margin", c.margin}});
    text += fmt::format("{:<5}{}\n     {}\n", c.holds ? "yes" : "NO", c.name, c.detail);
  }
  print_result(
      arguments,
      {{"guaranteed", certificate.guaranteed}, {"conditions", conditions}, {"statement", certificate.statement}},
      text + '\n' + certificate.statement + '\n');
  return certificate.guaranteed ? 0 : 1;
}

}  // namespace phleet::cli
