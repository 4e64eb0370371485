// The commands that describe a controller or hand it on: check, report, reproduce and export.
#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"
#include "host/export/export.hpp"
#include "host/report/reproduce.hpp"
#include "host/report/run_report.hpp"
#include "host/training/run_folder.hpp"

namespace phleet::cli {

int check_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments, host::Premises::reported);
  const host::Certificate certificate =
      host::certify(host::Access::problem(controller), host::Access::weights(controller));
  std::string text;
  for (const host::Condition& condition : certificate.conditions) {
    text += fmt::format("{:<5}{}\n     {}\n", condition.holds ? "yes" : "NO", condition.name, condition.detail);
  }
  print_result(arguments, host::certificate_json(certificate), text + '\n' + certificate.statement + '\n');
  return certificate.guaranteed ? 0 : 1;
}

int report_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const host::Path folder = std::filesystem::is_directory(arguments.problem) ? arguments.problem : "";
  const std::string path = arguments.out.empty() ? (folder / host::run_file::report).string() : arguments.out;
  host::AtomicFile file(path);
  file.write(host::run_report(controller, folder, {.samples = arguments.samples}, arguments.options));
  file.commit();
  print_result(arguments, {{"report", path}}, fmt::format("Wrote {}\n", path));
  return 0;
}

int reproduce_command(const Arguments& arguments) {
  host::ReproduceOptions how{required_folder(arguments), arguments.force, arguments.seeds};
  how.samples = arguments.samples.value_or(how.samples);
  how.overrides = arguments.overrides;
  const Json results = host::reproduce(how, arguments.options);

  const auto whole = [](const Json& value) { return fmt::format("{:.0f}", value.get<double>()); };
  std::vector<host::Names> rows{
      {"controller", "avoidance", "parameters", "median cost at T", "paper", "at 10T", "paper"}};
  for (const Json& entry : results["controllers"]) {
    const Json& paper = entry["paper"]["costs"];
    rows.push_back({entry["controller"].get<std::string>(), entry["avoidance"].get<bool>() ? "with" : "without",
                    whole(entry["parameters"]), whole(entry["costs"].front()["median"]), whole(paper[0]),
                    whole(entry["costs"].back()["median"]), whole(paper[1])});
  }
  print_result(arguments, results,
               table(rows) + fmt::format("\nWrote {}\n", (how.folder / host::run_file::report).string()));
  return 0;
}

int export_command(const Arguments& arguments) {
  const std::string& folder = required_folder(arguments);
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  host::export_controller(problem, host::Access::weights(controller), arguments.options.precision, folder,
                          arguments.force);
  print_result(
      arguments, {{"folder", folder}, {"agents", problem.node_count()}},
      fmt::format("Wrote {} agents. Start at {}\n", problem.node_count(), (host::Path(folder) / "README.md").string()));
  return 0;
}

}  // namespace phleet::cli
