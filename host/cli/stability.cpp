#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/io/text.hpp"

namespace phleet::cli {
namespace {

std::string delay_margin_text(const Margin& margin) {
  if (margin.outcome == Margin::Outcome::found) return fmt::format("{:.4g} s", margin.value);
  if (margin.outcome == Margin::Outcome::none) return "none: it is unstable without delay too";
  if (margin.outcome == Margin::Outcome::not_sought)
    return "-: a controller with energy_hops takes no delay, or the loop is too large";
  if (std::isinf(margin.stable_to)) return "unlimited: no message acts on the poles. The inputs' latency is not varied";
  return fmt::format("over {:.4g} s, the longest that was tried", margin.stable_to);
}

std::string least_rate_text(const Margin& margin) {
  if (margin.outcome == Margin::Outcome::found) return fmt::format("{:.4g} Hz", margin.value);
  if (margin.outcome == Margin::Outcome::none) return "none: it is unstable at the highest that was tried";
  if (margin.outcome == Margin::Outcome::not_sought) return "-";
  if (margin.stable_to == 0) return "any: no controller acts on the poles";
  return fmt::format("under {:.4g} Hz, the lowest that was tried", margin.stable_to);
}

}  // namespace

int stability_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const StabilityResult result = Session(controller, arguments.options).stability({.margins = !arguments.no_margins});
  for (const std::string& doubt : result.doubts) say("warning: " + doubt);
  std::vector<Row> rows{{"stable", result.stable ? "yes" : result.has_rest ? "NO" : "not shown"}};
  if (result.has_rest) {
    rows.push_back({"growth rate", fmt::format("{:.4g} per second", result.growth_rate)});
    rows.push_back({"frequency", fmt::format("{:.4g} Hz", result.frequency)});
    for (const ModeState& state : result.states) {
      rows.push_back(
          {&state == result.states.data() ? "states" : "", fmt::format("{:4.1f}% {}", 100 * state.share, state.name)});
    }
    rows.push_back({"poles", fmt::format("{}{}, of which {} at 0", result.poles.size(),
                                         result.has_all_poles ? "" : " of the rightmost", result.conserved)});
  }
  if (result.has_rest && !arguments.no_margins) {
    rows.push_back({"delay margin", delay_margin_text(result.delay_margin)});
    rows.push_back({"least rate", least_rate_text(result.least_rate)});
  }
  print_result(arguments, controller, output::stability_json(result),
               table(rows) + '\n' + host::wrapped(result.statement, 0) + '\n');
  return result.stable ? 0 : 1;
}

}  // namespace phleet::cli
