#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/io/csv.hpp"
#include "host/system/ranks.hpp"

namespace phleet::cli {
namespace {

constexpr std::size_t pairs_shown = 5;

std::string sample_row(double radius, const Run& run) {
  const auto index = [](int value) { return value >= 0 ? static_cast<double>(value) : NAN; };
  return host::csv_row(std::array{radius, static_cast<double>(run.sample), run.cost, run.closest, run.time,
                                  index(run.encounter.node), index(run.encounter.other_node),
                                  index(run.encounter.obstacle), run.contacts, run.diverged ? 1.0 : 0.0,
                                  run.collision_free ? 1.0 : 0.0});
}

Json sweep_json(const SweepResult& s) {
  Json worst = Json::array();
  for (const Run& run : s.worst) {
    worst.push_back(with_encounter({{"sample", run.sample},
                                    {"closest", run.closest},
                                    {"time", run.time},
                                    {"cost", run.cost},
                                    {"diverged", run.diverged}},
                                   run.encounter));
  }
  Json collisions = Json::array();
  for (const SweepResult::Collisions& pair : s.collisions) {
    collisions.push_back(with_encounter(
        {{"count", pair.count}, {"time", {{"min", pair.earliest}, {"mean", pair.mean_time}, {"max", pair.latest}}}},
        pair.encounter));
  }
  return {{"radius", s.radius},
          {"shape", s.shape},
          {"samples", s.samples},
          {"collision_free", s.collision_free},
          {"diverged", s.diverged},
          {"started_in_collision", s.started_in_collision},
          {"rate", s.rate},
          {"interval", {s.rate_low, s.rate_high}},
          {"closest", {{"min", s.closest_min}, {"p01", s.closest_p01}, {"median", s.closest_median}}},
          {"cost", {{"mean", s.cost_mean}, {"p99", s.cost_p99}, {"max", s.cost_max}}},
          {"worst", worst},
          {"collisions", collisions},
          {"seconds", s.seconds},
          {"accuracy", accuracy_json(s.accuracy)}};
}

// One column for each radius.
std::string sweep_text(const std::vector<SweepResult>& sweeps, bool has_distances) {
  std::vector<Row> rows;
  const auto add = [&](const char* name, auto cell) {
    rows.push_back({name});
    for (const SweepResult& s : sweeps) rows.back().push_back(cell(s));
  };
  const auto add_figure = [&](const char* name, double SweepResult::* member) {
    add(name, [&](const SweepResult& s) { return figure(s.*member); });
  };
  // Enough digits that one failure never rounds to 100%.
  const int digits = std::max(2, static_cast<int>(std::log10(static_cast<double>(sweeps[0].samples))));
  add("radius", [](const SweepResult& s) { return fmt::format("{} ({})", figure(s.radius), s.shape); });
  add(has_distances ? "collision-free" : "finite",
      [](const SweepResult& s) { return fmt::format("{} of {}", s.collision_free, s.samples); });
  add("rate", [&](const SweepResult& s) { return fmt::format("{:.{}f}%", 100 * s.rate, digits); });
  add("95% interval", [&](const SweepResult& s) {
    return fmt::format("{0:.{2}f}% to {1:.{2}f}%", 100 * s.rate_low, 100 * s.rate_high, digits);
  });
  add("diverged", [](const SweepResult& s) { return std::to_string(s.diverged); });
  if (has_distances) {
    add("started in collision", [](const SweepResult& s) { return std::to_string(s.started_in_collision); });
    add_figure("closest, least", &SweepResult::closest_min);
    add_figure("closest, 1%", &SweepResult::closest_p01);
    add_figure("closest, median", &SweepResult::closest_median);
  }
  add_figure("cost, mean", &SweepResult::cost_mean);
  add_figure("cost, 99%", &SweepResult::cost_p99);
  add_figure("cost, most", &SweepResult::cost_max);
  add("seconds", [](const SweepResult& s) { return fmt::format("{:.2f}", s.seconds); });

  std::vector<Row> pairs{{"radius", "most often collided", "samples", "at time"}};
  for (const SweepResult& s : sweeps) {
    for (const auto& pair : std::span(s.collisions).first(std::min(pairs_shown, s.collisions.size()))) {
      pairs.push_back({figure(s.radius), describe(pair.encounter), std::to_string(pair.count),
                       fmt::format("{:.3g} to {:.3g}", pair.earliest, pair.latest)});
    }
  }
  return table(rows) + (pairs.size() > 1 ? '\n' + table(pairs) : "");
}

}  // namespace

int sweep_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const Problem& problem = controller.problem();
  SweepsOptions how{arguments.radii, arguments.samples, arguments.duration, load_starts(arguments, problem)};
  const auto starts = open_output(arguments.save_starts);
  const auto samples = open_output(arguments.save_samples);
  const auto worst = open_output(arguments.save_worst);
  if (samples) {
    samples->write(host::csv_header({"radius", "sample", "cost", "closest", "time", "node", "other_node", "obstacle",
                                     "contacts", "diverged", "collision_free"}));
  }

  // Only rank 0 has the files, but every rank must know that the samples are wanted.
  if (!arguments.save_starts.empty() || !arguments.save_samples.empty()) {
    how.on_sample = [&](double radius, const Run& run) {
      if (starts) starts->write(start_line(run.start));
      if (samples) samples->write(sample_row(radius, run));
    };
  }

  const SweepsResult result = Session(controller, arguments.options).sweeps(std::move(how));
  const std::vector<SweepResult>& sweeps = result.sweeps;
  const bool leads = host::ranks::index() == 0;
  host::ranks::leave();
  if (!leads) return 0;
  if (worst) write_starts_of(result.worst, *worst);
  for (host::AtomicFile* file : {starts.get(), samples.get(), worst.get()}) {
    if (file != nullptr) file->commit();
  }

  Json list = Json::array();
  std::ranges::transform(sweeps, std::back_inserter(list), sweep_json);
  print_result(arguments, controller, {{"sweeps", list}}, sweep_text(sweeps, problem.has_distances()));
  const double least = std::ranges::min(sweeps, {}, &SweepResult::rate_low).rate_low;
  const bool is_doubtful = std::ranges::any_of(sweeps, [](const SweepResult& s) { return !s.accuracy.doubt.empty(); });
  if (!arguments.require || (least >= *arguments.require && !is_doubtful)) return 0;
  say(fmt::format(
      "--require {} is not met: {}", *arguments.require,
      is_doubtful ? "the figures may be wrong; see the warning" : fmt::format("an interval goes down to {}", least)));
  return 1;
}

}  // namespace phleet::cli
