#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"
#include "host/io/text.hpp"
#include "host/problem/shipped.hpp"

namespace phleet::cli {
namespace {

int list_problems(const Arguments& arguments, const std::vector<host::ShippedProblem>& problems) {
  Json list = Json::array();
  std::vector<host::Names> rows;
  for (const auto& [name, text] : problems) {
    const std::string summary = text.substr(2, text.find('\n') - 2);
    list.push_back({{"name", name}, {"summary", summary}});
    rows.push_back({name, summary});
  }
  print_result(arguments, {{"problems", list}}, table(rows));
  return 0;
}

}  // namespace

int init_command(const Arguments& arguments) {
  const std::vector<host::ShippedProblem> problems = host::shipped_problems(arguments.robots.value_or(100));
  if (arguments.problem.empty()) return list_problems(arguments, problems);
  host::Names names;
  for (const auto& [name, text] : problems) {
    names.push_back(name);
    const std::string file = host::Path(name).filename().string() + ".toml";
    const std::string wanted =
        host::lower_case(arguments.problem) + (arguments.problem.ends_with(".toml") ? "" : ".toml");
    if (wanted != name + ".toml" && wanted != file) continue;
    if (arguments.robots && name != "fleet")
      throw InputError("--robots: only the problem 'fleet' comes in any size. Leave the flag out");
    if (!arguments.force && std::filesystem::exists(file))
      throw InputError(file + ": already exists. Move it, or replace it with --force");
    host::write_file(file, text);
    print_result(arguments, {{"file", file}}, fmt::format("Wrote {0}. Next: phleet train {0} --out run\n", file));
    return 0;
  }
  throw InputError(
      fmt::format("init: there is no problem '{}'.{}", arguments.problem, host::suggest(arguments.problem, names)));
}

}  // namespace phleet::cli
