#include <fmt/format.h>

#include <algorithm>

#include "host/expressions/plant_form.hpp"
#include "host/io/text.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

using kernels::DisturbanceKind;
using kernels::DisturbanceTiming;
using kernels::Factor;

constexpr double whole_tolerance = 1e-6;

void read_spread(const Value& table, NodeModel& model) {
  Names known = model.factor_names;
  std::erase(known, "");
  for (const std::string& name : table.keys()) {
    const auto slot = name.empty() ? model.factor_names.end() : std::ranges::find(model.factor_names, name);
    if (slot == model.factor_names.end())
      table[name].fail(
          fmt::format("the model '{}' has nothing of that name to vary.{}", model.name, suggest(name, known)));
    const double spread = table[name].real(Sign::non_negative);
    if (spread >= 1) table[name].fail(fmt::format("is {}, but must be under 1. For ±10%, write 0.1", spread));
    model.spread.at(slot - model.factor_names.begin()) = spread;
  }
}

// Nothing if all are infinite.
std::vector<double> read_ceilings(const Value& value, int length, const std::string& why, Sign sign) {
  const std::vector<double> all = value ? value.sizes(length, why, sign, true) : std::vector<double>{};
  return std::ranges::count(all, INFINITY) == std::ssize(all) ? std::vector<double>{} : all;
}

int nearest_steps(const Value& time, const Problem& problem) {
  return static_cast<int>(
      std::min(std::round(time.real(Sign::non_negative) / problem.step()), double{DisturbanceTiming::for_ever}));
}

// A disturbance changes only between steps. Rounded to those, a short gust gives another push, or none.
void doubt_rounded_gust(const Value& time, int steps, Problem& problem) {
  constexpr double most_change = 0.05;
  const double asked = time.real(Sign::non_negative);
  const double taken = steps * problem.step();
  if (std::abs(taken - asked) <= most_change * asked || steps == DisturbanceTiming::for_ever) return;
  // A multiple of the steps keeps the slices where they are; at ten in the gust, any is near enough.
  double factor = std::ceil(problem.step() / asked * (1 - most_change));
  while (std::abs(std::round(asked * factor / problem.step()) * problem.step() / factor - asked) >
             most_change * asked &&
         factor < limits::steps)
    ++factor;
  problem.doubt(
      time.message(fmt::format("is {:g}, but a disturbance lasts whole steps, so it becomes {:g}, and the figures are "
                               "those of another gust. Make it a "
                               "multiple of the step, {:g}, or set horizon.steps = {:.0f}",
                               asked, taken, problem.step(), factor * problem.steps)));
}

void read_disturbance(const Value& table, Problem& problem) {
  DisturbanceTiming& timing = problem.disturbance.timing;
  const bool is_gust = table["kind"].choice({"gust", "step"}) == 0;
  // A kind ignores the other's keys, so that --set can change it.
  table.with_keys({"kind", "amplitude", "hold", "share", "until"});
  if (problem.p == 0) table.fail("has nothing to act on. Give a model `ports` or `disturbance_ports`");
  problem.disturbance.amplitudes =
      table["amplitude"].sizes(problem.p, fmt::format("a node has up to {} disturbance ports", problem.p));
  timing.kind = is_gust ? DisturbanceKind::gust : DisturbanceKind::step;
  timing.until = table["until"] ? nearest_steps(table["until"], problem) : is_gust ? DisturbanceTiming::for_ever : 0;
  if (is_gust) {
    table["hold"].real(Sign::positive);
    timing.hold = std::max(nearest_steps(table["hold"], problem), 1);
    if (std::ranges::max(problem.disturbance.amplitudes) == 0) return;
    if (table["until"]) doubt_rounded_gust(table["until"], timing.until, problem);
    if (table["hold"].real() < table["until"].real(Sign::any, INFINITY))
      doubt_rounded_gust(table["hold"], timing.hold, problem);
  } else {
    timing.share = table["share"].share(Sign::non_negative, 1);
    if (timing.until > limits::steps)
      table["until"].fail(fmt::format("is past the limit of {} steps. Lower it", limits::steps));
  }
}

// For a rate that does not fit the step.
std::string fitting_steps(const Problem& problem, double rate) {
  const double all = std::round(problem.duration * rate);
  const double other_rate = std::max(std::round(problem.step() * rate), 1.0) / problem.step();
  if (all < 1 || all > limits::all_substeps || std::abs(problem.duration * rate - all) > whole_tolerance) {
    return fmt::format(
        "No horizon.steps fits this horizon.duration. Set horizon.duration = {:.10g} with "
        "horizon.steps = {}, or the rate to {:.10g}",
        problem.steps * std::max(std::round(problem.step() * rate), 1.0) / rate, problem.steps, other_rate);
  }
  const auto ticks = static_cast<std::int64_t>(all);
  std::int64_t nearest = ticks;
  for (std::int64_t divisor = 1; divisor * divisor <= ticks; ++divisor) {
    for (const std::int64_t steps : {divisor, ticks / divisor}) {
      if (ticks % divisor == 0 && std::abs(steps - problem.steps) < std::abs(nearest - problem.steps)) nearest = steps;
    }
  }
  return fmt::format("Set the rate to {:.10g}, or horizon.steps = {}{}", other_rate, nearest,
                     problem.controller.slices > 1 ? ", which needs a training with those steps" : "");
}

void read_sampling(const Value& table, bool senses, Problem& problem) {
  SamplingSpec& sampling = problem.sampling;
  table.with_keys({"rate", "delay", "loss", "noise"});
  sampling.rate = table["rate"].real(Sign::positive);
  const double ticks = problem.step() * sampling.rate;
  if (ticks > limits::ticks + 0.5) {
    table["rate"].fail(fmt::format(
        "gives {:.6g} ticks in a step, and the limit is {}. Lower it, or raise horizon.steps", ticks, limits::ticks));
  }
  if (ticks < 0.5 || std::abs(ticks - std::round(ticks)) > whole_tolerance) {
    table["rate"].fail(fmt::format("gives {:.7g} ticks in a step of {:g}, which must be a whole number. {}", ticks,
                                   problem.step(), fitting_steps(problem, sampling.rate)));
  }
  sampling.ticks = static_cast<int>(std::round(ticks));

  sampling.delay = table["delay"].real(Sign::non_negative, 0);
  const double delay_ticks = ticks_of_delay(sampling.delay, sampling.rate);
  if (delay_ticks > limits::delay_ticks) {
    table["delay"].fail(fmt::format("is {:.6g} ticks, and the limit is {}. Lower it; it is in seconds", delay_ticks,
                                    limits::delay_ticks));
  }
  sampling.delay_ticks = static_cast<int>(delay_ticks);
  sampling.loss = table["loss"].share(Sign::non_negative, 0);
  if (problem.controller.energy_hops > 0 && (sampling.delay_ticks > 0 || sampling.loss > 0)) {
    table[sampling.delay_ticks > 0 ? "delay" : "loss"].fail(
        "needs controller.energy_hops = 0, as a shared energy takes three rounds of messages in a tick. Set either "
        "to 0");
  }
  if (senses && problem.controller.kind == ControllerKind::none && (sampling.delay > 0 || sampling.loss > 0)) {
    problem.warnings.push_back(table[sampling.delay > 0 ? "delay" : "loss"].message(
        "acts on messages, and with controller.kind = \"none\" there are none; sensing has no delay or loss"));
  }
  if (table["noise"])
    sampling.noise = table["noise"].sizes(problem.m, fmt::format("a node has up to {} ports", problem.m));
  if (std::ranges::count(sampling.noise, 0.0) == std::ssize(sampling.noise)) sampling.noise.clear();
}

}  // namespace

double ticks_of_delay(double delay, double rate) { return std::ceil(delay * rate - whole_tolerance); }

bool Problem::is_disturbed() const {
  const DisturbanceTiming& timing = disturbance.timing;
  return std::ranges::any_of(disturbance.amplitudes, [](double amplitude) { return amplitude > 0; }) &&
         (timing.kind == DisturbanceKind::step ? timing.share > 0 : timing.until > 0);
}

int DisturbanceSpec::levels_in(int steps) const {
  if (timing.kind != DisturbanceKind::gust) return timing.kind == DisturbanceKind::step ? 1 : 0;
  return static_cast<int>((std::int64_t{std::min(steps, timing.until)} + timing.hold - 1) / timing.hold);
}

void read_node_world(const Value& node, const Value& shared, NodeModel& model) {
  const auto key = [&](std::string_view name) { return own_or_shared(node, shared, name); };
  model.factor_names = {"quadratic", "ridges", "dissipation", "input"};
  if (model.momenta > 0) {
    model.factor_names[Factor::mass] = key("quadratic") ? "" : "mass";
    model.factor_names[Factor::stiffness] = key("quadratic") ? "" : "stiffness";
    model.factor_names[Factor::dissipation] = key("dissipation") ? "" : "damping";
  }
  if (model.form) {
    model.factor_names = {"", "", "", "input"};
    std::ranges::copy(model.form->parameter_names, std::back_inserter(model.factor_names));
  }
  model.spread.resize(model.factor_names.size());
  read_spread(shared["spread"], model);
  read_spread(node["spread"], model);

  const std::string states = fmt::format("the model '{}' has {} states", model.name, model.n);
  if (!model.form) model.disturbance_ports = model.ports;
  if (const Value rows = key("disturbance_ports"); rows && !model.form) {
    if (rows.size() > limits::states)
      rows.fail(fmt::format("has {} rows, and the limit is {}", rows.size(), limits::states));
    model.disturbance_ports = rows.matrix(static_cast<int>(rows.size()), model.n, states);
  }
  model.input_limit = read_ceilings(key("input_limit"), model.ports.rows,
                                    fmt::format("the model has {} ports", model.ports.rows), Sign::non_negative);
  model.bounds = read_ceilings(key("bounds"), model.n, states, Sign::positive);
}

void read_world(const Value& root, Problem& problem) {
  if (root["disturbance"]) read_disturbance(root["disturbance"], problem);
  if (root["sampling"]) read_sampling(root["sampling"], static_cast<bool>(root["sensing"]), problem);
  const auto idle = std::ranges::find_if(problem.nodes, [](const Node& node) {
    return node.model->momenta == 0 && node.model->ridges.empty() && node.model->spread[Factor::ridges] > 0;
  });
  if (idle != problem.nodes.end()) {
    problem.warnings.push_back(root["models"][idle->model->name]["spread"]["ridges"].message(
        "varies nothing, as the model has no ridges. Leave it out"));
  }
}

}  // namespace phleet::host
