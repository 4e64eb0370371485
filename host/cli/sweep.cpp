// The commands sweep and falsify.
#include "host/analysis/sweep.hpp"

#include <fmt/format.h>

#include "host/analysis/search.hpp"
#include "host/cli/commands.hpp"
#include "host/cli/console.hpp"
#include "host/cli/shared.hpp"
#include "host/io/csv.hpp"
#include "host/io/starts_csv.hpp"
#include "host/system/ranks.hpp"

namespace phleet::cli {
namespace {

constexpr std::size_t pairs_shown = 5;

void write_starts(host::AtomicFile& file, const std::vector<Run>& runs) {
  for (const Run& run : runs) file.write(host::format_start(run.start));
}

std::string sample_row(double radius, const Run& run) {
  const auto index = [](int value) { return value >= 0 ? static_cast<double>(value) : NAN; };
  return host::csv_row(std::array{radius, static_cast<double>(run.sample), run.cost, run.closest, run.time,
                                  index(run.encounter.node), index(run.encounter.other_node),
                                  index(run.encounter.obstacle), run.contacts, run.diverged ? 1.0 : 0.0,
                                  run.collision_free ? 1.0 : 0.0});
}

std::vector<Run> worst_of_all(const std::vector<SweepResult>& sweeps) {
  std::vector<Run> runs;
  for (const SweepResult& sweep : sweeps) runs.insert(runs.end(), sweep.worst.begin(), sweep.worst.end());
  std::ranges::stable_sort(runs, {}, [](const Run& run) {
    return run.diverged ? -kernels::infinity<double> : std::isnan(run.closest) ? -run.cost : run.closest;
  });
  runs.resize(std::min(runs.size(), kernels::Summary::worst_count));
  return runs;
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
          {"seconds", s.seconds}};
}

// One column for each radius.
std::string sweep_text(const std::vector<SweepResult>& sweeps, bool has_distances) {
  std::vector<host::Names> rows;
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

  std::vector<host::Names> pairs{{"radius", "most often collided", "samples", "at time"}};
  for (const SweepResult& s : sweeps) {
    for (const auto& pair : std::span(s.collisions).first(std::min(pairs_shown, s.collisions.size()))) {
      pairs.push_back({figure(s.radius), describe(pair.encounter), std::to_string(pair.count),
                       fmt::format("{:.3g} to {:.3g}", pair.earliest, pair.latest)});
    }
  }
  return table(rows) + (pairs.size() > 1 ? '\n' + table(pairs) : "");
}

std::vector<double> radii_of(const Arguments& arguments, const host::Problem& problem) {
  if (!arguments.starts.empty() && (!arguments.radii.empty() || arguments.samples)) {
    throw InputError("--starts replaces the perturbation. Leave out --radius and --samples, or --starts");
  }
  std::ranges::for_each(arguments.radii, host::check_radius);
  if (!arguments.radii.empty()) return arguments.radii;
  if (problem.radius == 0 && arguments.starts.empty() && host::ranks::index() == 0)
    say("warning: the radius is 0, so all starts are the same. Give --radius");
  return {problem.radius};
}

}  // namespace

int sweep_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  const std::vector<double> radii = radii_of(arguments, problem);
  SweepOptions how{.duration = arguments.duration, .starts = load_starts(arguments, controller)};
  how.samples = arguments.samples.value_or(how.samples);
  const auto starts = open_output(arguments.save_starts);
  const auto samples = open_output(arguments.save_samples);
  const auto worst = open_output(arguments.save_worst);
  if (samples) {
    samples->write(host::csv_header({"radius", "sample", "cost", "closest", "time", "node", "other_node", "obstacle",
                                     "contacts", "diverged", "collision_free"}));
  }

  std::vector<SweepResult> sweeps;
  for (const double radius : radii) {
    how.radius = radius;
    if (!arguments.save_starts.empty() || !arguments.save_samples.empty()) {
      how.on_sample = [&, radius](const Run& run) {
        if (starts) starts->write(host::format_start(run.start));
        if (samples) samples->write(sample_row(how.starts.empty() ? radius : NAN, run));
      };
    }
    sweeps.push_back(sweep(controller, how, arguments.options));
  }
  const bool leads = host::ranks::index() == 0;
  host::ranks::leave();
  if (!leads) return 0;
  if (worst) write_starts(*worst, worst_of_all(sweeps));
  for (host::AtomicFile* file : {starts.get(), samples.get(), worst.get()}) {
    if (file != nullptr) file->commit();
  }

  Json list = Json::array();
  std::ranges::transform(sweeps, std::back_inserter(list), sweep_json);
  print_result(arguments, {{"sweeps", list}}, sweep_text(sweeps, problem.has_distances()));
  const double least = std::ranges::min(sweeps, {}, &SweepResult::rate_low).rate_low;
  if (!arguments.require || least >= *arguments.require) return 0;
  say(fmt::format("--require {} is not met: an interval goes down to {}", *arguments.require, least));
  return 1;
}

int falsify_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  const std::vector<double> radii = radii_of(arguments, problem);
  if (radii.size() > 1) throw InputError("--radius: falsify takes one radius. Run it once for each");
  const auto out = open_output(arguments.out);
  const FalsifyResult found =
      host::falsify(*host::open_engine(controller, arguments.options),
                    {radii[0], arguments.duration, arguments.restarts, arguments.aims}, arguments.options);
  if (out) {
    write_starts(*out, found.worst);
    out->commit();
  }
  const Run& worst = found.worst.front();
  const char* note = "This is the worst known case, not a proof: a worse start may exist.";
  const std::string& shape = host::name_of(problem.shape, host::shape_names);
  const std::string outcome = worst.diverged ? "diverges" : worst.collision_free ? "stays clear" : "collides";
  print_result(arguments,
               with_encounter({{"radius", found.radius},
                               {"shape", shape},
                               {"closest", worst.closest},
                               {"time", worst.time},
                               {"rollouts", found.rollouts},
                               {"diverged", worst.diverged},
                               {"collision_free", worst.collision_free},
                               {"note", note}},
                              worst.encounter),
               table({{"radius", fmt::format("{} ({})", found.radius, shape)},
                      {"worst start found", fmt::format("{} (safety distance {})", outcome, problem.safe_distance)},
                      {"closest", figure(worst.closest)},
                      {"between", describe(worst.encounter)},
                      {"at time", figure(worst.time)},
                      {"searched", fmt::format("{} pairs, in {} rollouts", found.aims, found.rollouts)}}) +
                   note + '\n');
  return 0;
}

}  // namespace phleet::cli
