#include "host/problem/shipped.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/embedded.hpp"

namespace phleet::host {
namespace {

constexpr std::string_view fleet_template =
    R"(# {robots} robots change from a square formation to a triangular one, at constant density.
# Each heads for the far corner of its group of four, so without control all four meet.
format_version = 1

[horizon]
duration = 5.0
steps = 100
integrator = "midpoint"

[models.robot]
kind = "point_mass"
stiffness = 1.0
damping = 1.0

# The list winds through the formation, so each robot hears two that are near it.
[communication]
graph = "path"

[controller]
initial_state = [3, 0, 0, 0]
damping = [12, 12, 0, 0]
slices = 10

[safety]
distance = 0.5

[loss]
control_weight = 0.5
step_error_weight = 30.0

[loss.collision]
reach = 0.9
weight = 3000.0
ramp_from = 0.03

[perturbation]
radius = 0.1

[training]
epochs = 500
batch = 16
learning_rate = 0.03
schedule = "cosine"
clip = {clip:.0f}

[plant]
nodes = [
{nodes}]
)";

}  // namespace

std::string fleet_problem(int robots) {
  constexpr double spacing = 2;
  const int groups_a_row = static_cast<int>(std::ceil(std::sqrt(robots / 4.0)));
  std::string nodes;
  for (int robot = 0; robot < robots; ++robot) {
    const int row = robot / 4 / groups_a_row;
    const int along = robot / 4 % groups_a_row;
    const int column = row % 2 == 0 ? along : groups_a_row - 1 - along;
    const int up = robot % 4 / 2;
    const int right = (robot % 2) ^ up;
    const double stagger = up == 0 ? 0.25 : -0.25;
    nodes += fmt::format("  {{ model = \"robot\", start = [0, 0, {}, {}], target = [0, 0, {}, {}] }},\n",
                         spacing * (2 * column + right), spacing * (2 * row + up),
                         spacing * (2 * column + 1 - right + stagger), spacing * (2 * row + 1 - up));
  }
  return fmt::format(fleet_template, fmt::arg("robots", robots), fmt::arg("clip", 100 * std::sqrt(robots)),
                     fmt::arg("nodes", nodes));
}

std::string crowd_problem(int robots) {
  std::string text(embedded_text("configs/crowd.toml"));
  const auto set = [&](std::string_view key, const auto& value, std::string_view end) {
    const std::size_t first = text.find(key) + key.size();
    text.replace(first, text.find(end, first) - first, fmt::format("{}", value));
  };
  // Four robots to a unit of area, and the time to cross the box with as much again for giving way.
  const double side = std::max(std::round(5 * std::sqrt(robots)) / 10, 1.0);
  const int steps = 10 * static_cast<int>(std::ceil(13 * side));
  set("count = ", robots, " }");
  set("\nhigh = ", fmt::format("[{0}, {0}]", side), "\n");
  set("\nspacing = ", 0.2, "\n");
  set("\nsteps = ", steps, "\n");
  set("\nduration = ", steps * 3 / 100.0, "\n");
  const std::size_t remark = text.find("# A short horizon");
  text.erase(remark, text.find("[horizon]") - remark);
  set("# ", fmt::format("{} robots that sense each other. Give it the --weights of a run of `crowd`.", robots), "\n");
  return text;
}

std::vector<ShippedProblem> shipped_problems(std::optional<int> robots) {
  constexpr std::string_view folder = "configs/";
  std::vector<ShippedProblem> problems;
  for (const EmbeddedFile& file : embedded_files()) {
    if (file.path.starts_with(folder)) {
      problems.push_back(
          {std::string(file.path.substr(folder.size(), file.path.rfind('.') - folder.size())), std::string(file.text)});
      if (robots && problems.back().name == "crowd") problems.back().text = crowd_problem(*robots);
    }
  }
  problems.push_back({"fleet", fleet_problem(robots.value_or(100))});
  return problems;
}

}  // namespace phleet::host
