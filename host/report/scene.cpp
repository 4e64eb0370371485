#include "host/report/scene.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "host/engine/precision.hpp"
#include "host/expressions/model_form.hpp"
#include "host/io/text.hpp"
#include "host/problem/local.hpp"
#include "host/report/response.hpp"
#include "host/report/share_curves.hpp"

namespace phleet::host {
namespace {

// Together these keep a page under 5 MB.
constexpr int most_frames = 200;
constexpr std::size_t most_plain_coordinates = 500;
constexpr std::size_t most_bodies_of_crowd = 1024;
constexpr int most_packed_numbers = 200'000;  // in one run
constexpr std::size_t most_obstacles = 500;
constexpr std::size_t most_links = 1500;
constexpr std::size_t most_signals = 300;
constexpr std::size_t most_signals_a_group = 24;

// To five digits of its distance from the target, so that map coordinates keep their last metres.
double rounded_near(double value, double target) {
  if (!std::isfinite(value)) return value;
  const double lost = std::log10(std::abs(value) / std::max(std::abs(value - target), 1e-7 * std::abs(value)));
  const int digits = 5 + (lost > 1 ? static_cast<int>(lost) : 0);
  return to_digits(value, digits);
}

// Keeps the `most` items whose place is nearest to `center`, in their order.
template <class Place>
void keep_nearest(std::vector<int>& items, std::size_t most, const std::vector<double>& center, Place&& place) {
  if (items.size() <= most) return;
  const auto distance = [&](int item) {
    const std::vector<double> at = place(item);
    return std::transform_reduce(at.begin(), at.end(), center.begin(), 0.0, std::plus{},
                                 [](double a, double b) { return (a - b) * (a - b); });
  };
  std::ranges::nth_element(items, items.begin() + static_cast<std::ptrdiff_t>(most), {}, distance);
  items.resize(most);
  std::ranges::sort(items);
}

std::vector<double> up_to(const Place3& place, int dimensions) { return {place.begin(), place.begin() + dimensions}; }

// A path as whole grains: its first point from the target, and each later one from the last. It ends where it is lost.
std::vector<std::int64_t> packed(const Json& path, std::vector<double> from, double grain) {
  std::vector<std::int64_t> moves;
  for (const Json& point : path) {
    for (std::size_t c = 0; c < from.size(); ++c) {
      const double move = std::round((point[c].get<double>() - from[c]) / grain);
      if (!(std::abs(move) < 1e5)) return moves;
      moves.push_back(std::llround(move));
      from[c] += move * grain;
    }
  }
  return moves;
}

}  // namespace

Scene::Scene(const Problem& source, int horizon_count, const Run& focus)
    : problem(source), steps(horizon_count * source.steps) {
  if (problem.bodies > 0) choose_bodies(focus);
  const std::size_t coordinates = bodies.size() * problem.dimensions;
  if (coordinates > most_plain_coordinates)
    grain = std::max(problem.safe_distance / 20, span_of(problem) / 5000 + 1e-30);
  const int frames = std::min(most_frames, most_packed_numbers / std::max(static_cast<int>(coordinates), 1));
  every = (steps + frames - 1) / frames;
  if (every > 1) thinned.push_back(fmt::format("Runs are drawn at one step in {}.", every));
  choose_signals();
}

std::vector<double> Scene::position(const std::vector<double>& state, int node, int first_state) const {
  std::vector<double> at;
  for (const int entry : problem.nodes[node].model->position) at.push_back(state[first_state + entry]);
  return at;
}

void Scene::choose_bodies(const Run& run) {
  for (int i = 0; i < problem.node_count(); ++i) {
    if (!problem.nodes[i].model->position.empty()) bodies.push_back(i);
  }
  obstacles.resize(problem.obstacles.size());
  std::iota(obstacles.begin(), obstacles.end(), 0);
  const std::vector<double> start = run.start.empty() ? problem.start() : run.start;
  const int focus = run.encounter.node >= 0 ? run.encounter.node : bodies[0];
  const auto start_of = [&](int node) {
    node = node == run.encounter.other_node ? focus : node;  // so that it is always shown
    return position(start, node, problem.nodes[node].first_state);
  };
  keep_nearest(bodies, problem.is_crowd() ? most_bodies_of_crowd : most_plain_coordinates / problem.dimensions,
               start_of(focus), start_of);
  keep_nearest(obstacles, most_obstacles, start_of(focus), [&](int o) {
    const Obstacle& obstacle = problem.obstacles[o];
    return obstacle.kind == Obstacle::Kind::wall ? start_of(focus) : up_to(obstacle.center, problem.dimensions);
  });
  if (std::ssize(bodies) < problem.bodies || obstacles.size() < problem.obstacles.size()) {
    thinned.push_back(
        fmt::format("The pictures are thinned to the {} of {} bodies, and {} of {} obstacles, that start nearest to "
                    "node {}{}. The figures cover all.",
                    bodies.size(), problem.bodies, obstacles.size(), problem.obstacles.size(), focus,
                    problem.has_missions() ? " in the worst case" : ""));
  }
}

void Scene::choose_signals() {
  std::map<std::string, std::size_t> counts;
  std::size_t all = 0;
  for (int i = 0; i < problem.node_count(); ++i) {
    const NodeModel& model = *problem.nodes[i].model;
    all += model.n + model.inputs;
    for (int r = 0; r < model.n + model.inputs && chosen_signals.size() < most_signals; ++r) {
      const bool is_input = r >= model.n;
      const int index = is_input ? r - model.n : r;
      const std::string group = signal_group(model, is_input, index);
      if (++counts[group] <= most_signals_a_group) chosen_signals.push_back({group, i, is_input, index});
    }
  }
  if (chosen_signals.size() < all)
    thinned.push_back(fmt::format("States and inputs are thinned to the first {} of {}.", chosen_signals.size(), all));
}

Json Scene::stage() const {
  std::vector<double> times;
  for (int k = 0; k < steps + every; k += every) times.push_back(std::min(k, steps) * problem.step());
  Names names;
  for (const int body : bodies) names.push_back(problem.nodes[body].name);
  Names axes{"x", "y", "z"};
  for (int c = 0; c < problem.dimensions && !bodies.empty(); ++c) {
    const NodeModel& model = *problem.nodes[bodies[0]].model;
    if (!model.state_names.empty()) axes[c] = model.state_names[model.position[c]];
    axes[c] = with_unit(axes[c], model, model.position[c]);
  }
  Json stage{{"times", rounded(times)},
             {"horizon", rounded(problem.duration)},
             {"dimensions", problem.dimensions},
             {"distance", problem.safe_distance},
             {"bodies", bodies},
             {"names", names},
             {"axes", axes},
             {"grain", grain},
             {"obstacles", Json::array()},
             {"boxes", Json::array()},
             {"room", nullptr},
             {"links", Json::array()}};
  for (const int o : obstacles) {
    const Obstacle& obstacle = problem.obstacles[o];
    const std::vector<double> center = up_to(obstacle.center, problem.dimensions);
    if (obstacle.kind == Obstacle::Kind::ball)
      stage["obstacles"].push_back({{"center", center}, {"radius", obstacle.radius}});
    if (obstacle.kind == Obstacle::Kind::box)
      stage["boxes"].push_back(
          {{"center", center}, {"half", up_to(obstacle.high, problem.dimensions)}, {"angle", obstacle.angle}});
  }
  if (!problem.obstacles.empty() && problem.obstacles.back().kind == Obstacle::Kind::wall) {
    const auto walls = std::span(problem.obstacles).last(std::size_t{2} * problem.dimensions);
    for (std::size_t w = 0; w < walls.size(); ++w) stage["room"][w % 2].push_back(walls[w].center.at(w / 2));
  }
  const auto shown_as = [&](int node) {
    return std::ranges::binary_search(bodies, node) ? std::ranges::lower_bound(bodies, node) - bodies.begin() : -1;
  };
  for (const auto& [i, j] : problem.controller.pairs) {
    if (shown_as(i) >= 0 && shown_as(j) >= 0 && stage["links"].size() < most_links)
      stage["links"].push_back({shown_as(i), shown_as(j)});
  }
  return stage;
}

std::vector<int> Scene::late_nodes(const StepCheck& check, const Scenario& scenario) const {
  std::vector<int> late;
  if (!problem.is_crowd()) return late;
  check.engine().evaluate(Samples::of({&scenario, 1}), check.rollout(), true, [&](Evaluated&& run) {
    for (int i = 0; i < problem.node_count(); ++i) {
      const Node& node = problem.nodes[i];
      const std::vector<double> motion = motion_at(*node.model, check.rollout().steps * problem.step());
      double miss = 0;
      for (const int entry : node.model->position)
        miss = std::hypot(miss,
                          run.final_state[node.first_state + entry] - scenario.target_of(node)[entry] - motion[entry]);
      if (!node.model->position.empty() && (run.outcome.diverged || miss > problem.arrival)) late.push_back(i);
    }
  });
  return late;
}

Json Scene::run(const StepCheck& check, const Scenario& scenario, const std::string& name, bool signals) const {
  Engine& engine = check.engine();
  std::vector<Json> paths(bodies.size());
  std::vector<std::vector<double>> values(signals ? chosen_signals.size() : 0);
  std::vector<double> energy;
  std::vector<double> closest;
  std::vector<double> excursion;
  ShareCurves shares(problem);
  // Where targets move.
  std::vector<Json> target_paths(problem.has_moving_bodies && grain == 0 ? bodies.size() : 0);
  std::vector<std::vector<double>> target_values(values.size());
  // An evaluation of no steps measures the distances in a state.
  ScenarioList waiting;
  const std::vector<double> target = scenario.target.empty() ? problem.target() : scenario.target;
  const auto measure = [&] {
    engine.evaluate(Samples::of(waiting), {}, false,
                    [&](Evaluated&& at) { closest.push_back(at.outcome.diverged ? NAN : at.outcome.closest); });
    waiting.clear();
  };
  engine.trace(scenario, {check.rollout().integration, steps}, every, [&](Snapshot&& snapshot) {
    std::vector<double> present = target;
    std::ranges::transform(target, motion_at(problem, snapshot.step * problem.step()), present.begin(), std::plus{});
    for (std::size_t b = 0; b < target_paths.size(); ++b) {
      Json& at = target_paths[b].emplace_back();
      const Node& node = problem.nodes[bodies[b]];
      for (const int entry : node.model->position)
        at.push_back(rounded_near(present[node.first_state + entry], target[node.first_state + entry]));
    }
    for (std::size_t b = 0; b < bodies.size(); ++b) {
      Json& at = paths[b].emplace_back();
      const Node& node = problem.nodes[bodies[b]];
      for (const int entry : node.model->position)
        at.push_back(rounded_near(snapshot.state[node.first_state + entry], target[node.first_state + entry]));
    }
    for (std::size_t s = 0; s < values.size(); ++s) {
      const Signal& signal = chosen_signals[s];
      const Node& node = problem.nodes[signal.node];
      values[s].push_back(signal.is_input ? rounded(snapshot.input[signal.node * problem.r + signal.index])
                                          : rounded_near(snapshot.state[node.first_state + signal.index],
                                                         target[node.first_state + signal.index]));
      if (!signal.is_input && node.model->has_motion() && !node.model->form->shifts[signal.index].is_zero())
        target_values[s].push_back(
            rounded_near(present[node.first_state + signal.index], target[node.first_state + signal.index]));
    }
    if (problem.has_bounds()) excursion.push_back(shares.observe(snapshot));
    energy.push_back(snapshot.energy);
    if (problem.has_distances()) waiting.push_back({std::move(snapshot.state), scenario.target});
    if (waiting.size() == 32) measure();
  });
  measure();

  Json targets = Json::array();
  for (std::size_t b = 0; b < bodies.size(); ++b) {
    std::vector<double> at = position(target, bodies[b], problem.nodes[bodies[b]].first_state);
    for (double& coordinate : at) coordinate = grain > 0 ? to_digits(coordinate, 9) : coordinate;
    if (grain > 0) paths[b] = packed(paths[b], at, grain);
    targets.push_back(at);
  }
  Json result{{"name", name},
              {"targets", targets},
              {"late", late_nodes(check, scenario)},
              {"paths", paths},
              {"target_paths", target_paths},
              {"shares", signals ? shares.curves() : Json::array()},
              {"closest", rounded(closest)},
              {"excursion", rounded(excursion)},
              {"energy", rounded(energy)},
              {"signals", Json::array()}};
  for (std::size_t s = 0; s < values.size(); ++s) {
    const Signal& signal = chosen_signals[s];
    const Node& node = problem.nodes[signal.node];
    const Interval reach = signal.is_input ? node.model->limit_of(signal.index) : node.model->bound_of(signal.index);
    const double middle = signal.is_input ? 0 : target[node.first_state + signal.index];
    Json limits = Json::array();
    for (const double end : {reach.low, reach.high}) {
      if (std::isfinite(end) && target_values[s].empty()) limits.push_back(middle + end);
    }
    result["signals"].push_back({{"group", signal.group},
                                 {"input", signal.is_input},
                                 {"node", signal.node},
                                 {"name", node.name},
                                 {"values", values[s]},
                                 {"target", target_values[s]},
                                 {"limits", limits}});
  }
  return result;
}

Json sensitivity_curves(const Log& log) {
  constexpr std::size_t most_epochs = 12;
  const std::vector<double> epoch = log.column("epoch");
  const std::vector<double> end = log.column("end");
  const std::set<double> distinct(epoch.begin(), epoch.end());
  const std::vector<double> epochs(distinct.begin(), distinct.end());
  std::set<double> shown;
  for (std::size_t i = 0; i < most_epochs && !epochs.empty(); ++i)
    shown.insert(epochs[i * (epochs.size() - 1) / (most_epochs - 1)]);

  Json curves = Json::array();
  const Names kept{"step", "spectral", "frobenius"};
  const std::array columns{log.column(kept[0]), log.column(kept[1]), log.column(kept[2])};
  for (std::size_t r = 0; r < log.rows(); ++r) {
    const auto step = static_cast<int>(columns[0][r]);
    if (!shown.contains(epoch[r]) || step % (1 + static_cast<int>(end[r]) / most_frames) != 0) continue;
    if (step == 0 || curves.empty()) curves.push_back({{"epoch", epoch[r]}, {"end", end[r]}});
    for (std::size_t c = 0; c < kept.size(); ++c) curves.back()[kept[c]].push_back(rounded(columns[c][r]));
  }
  return curves;
}

}  // namespace phleet::host
