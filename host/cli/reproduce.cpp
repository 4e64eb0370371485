#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int reproduce_command(const Arguments& arguments) {
  ReproduceOptions how{required_folder(arguments), arguments.force, arguments.seeds};
  how.samples = arguments.samples.value_or(how.samples);
  how.overrides = arguments.overrides;
  const ReproduceResult written = reproduce(how, arguments.options);
  const Json results = Json::parse(written.json);

  // The cost of a run that diverged is null.
  const auto whole = [](const Json& value) {
    return value.is_null() ? "inf" : fmt::format("{:.0f}", value.get<double>());
  };
  std::vector<Row> rows{{"controller", "avoidance", "parameters", "median cost at T", "paper", "at 10T", "paper"}};
  for (const Json& entry : results["controllers"]) {
    const Json& paper = entry["paper"]["costs"];
    rows.push_back({entry["controller"].get<std::string>(), entry["avoidance"].get<bool>() ? "with" : "without",
                    whole(entry["parameters"]), whole(entry["costs"].front()["median"]), whole(paper[0]),
                    whole(entry["costs"].back()["median"]), whole(paper[1])});
  }
  print_result(arguments, results, table(rows) + fmt::format("\nWrote {}\n", written.report.string()));
  return 0;
}

}  // namespace phleet::cli
