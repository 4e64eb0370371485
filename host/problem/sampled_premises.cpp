#include "host/problem/sampled_premises.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cfloat>
#include <set>

#include "host/expressions/connection_form.hpp"
#include "host/expressions/model_form.hpp"
#include "host/problem/faults.hpp"
#include "host/problem/local.hpp"
#include "host/problem/names.hpp"
#include "host/problem/premises.hpp"
#include "host/problem/sections.hpp"
#include "kernels/world/random.hpp"

namespace phleet::host {
namespace {

struct Probe {
  std::vector<double> x;
  Circumstances given;
  LocalValues values;
};

bool all_finite(const std::vector<double>& values) {
  return std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

bool has_no_number(const LocalValues& at) {
  const auto has_nan = [](const Matrix* a) {
    return std::ranges::any_of(a->entries, [](double entry) { return std::isnan(entry); });
  };
  return std::isnan(at.energy) ||
         std::ranges::any_of(std::array{&at.interconnection, &at.dissipation, &at.ports, &at.disturbance_ports},
                             has_nan);
}

// A state has no natural unit, so every third probe takes 1 for it, which suits angles.
Probe probe_around(const Problem& problem, int i, int number) {
  constexpr double widest = 4;
  const Node& node = problem.nodes[i];
  const NodeModel& model = *node.model;
  int drawn = 0;
  const auto centred = [&] {
    return 2 * kernels::to_uniform<double>(kernels::random_bits({}, number, {i, 0, drawn++}).v[0]) - 1;
  };
  Probe probe{number % 2 == 0 ? node.start : node.target, {}, {}};
  if (number >= 2) {
    const double reach = widest * std::pow(10, -std::abs(centred()));
    for (int r = 0; r < model.n; ++r) {
      const double own =
          std::max(std::abs(node.start[r] - node.target[r]), problem.radius * model.perturbation_scale[r]);
      probe.x[r] += reach * (own > 0 && number % 3 != 0 ? own : 1) * centred();
    }
    // Half are at the ends of the spread.
    const auto within_ends = [&] { return std::clamp(2 * centred(), -1.0, 1.0); };
    for (const int slot : model.form->factor_slots)
      probe.given.factors.push_back(1 + model.spread[slot] * within_ends());
    for (std::size_t k = 0; k < model.form->uncertain.size(); ++k) {
      const auto [low, high] = model.uncertain_at(k).range;
      probe.given.uncertain.push_back(std::lerp(low, high, (1 + within_ends()) / 2));
    }
    if (model.form->depends_on_time) probe.given.time = problem.duration * (1 + centred());
  }
  probe.values = values_at(node, probe.x, probe.given);
  return probe;
}

std::string place_of(const Problem& problem, int i, const Probe& probe) {
  const NodeModel& model = *problem.nodes[i].model;
  std::string text = point_text(model, probe.x);
  for (std::size_t k = 0; k < probe.given.factors.size(); ++k) {
    if (probe.given.factors[k] != 1)
      text +=
          fmt::format(", {} = {:.6g}", model.form->parameter_names[k], model.parameters[k] * probe.given.factors[k]);
  }
  for (std::size_t k = 0; k < probe.given.uncertain.size(); ++k)
    text += fmt::format(", {} = {:.6g}", model.uncertain_at(k).name, probe.given.uncertain[k]);
  if (probe.given.time != 0) text += fmt::format(", t = {:.6g}", probe.given.time);
  return fmt::format("for {} at {}", node_text(problem, i), text);
}

// The median of |entry(probe)|.
template <class Entry>
double typical(const std::vector<Probe>& probes, Entry&& entry) {
  std::vector<double> sizes;
  for (const Probe& probe : probes) {
    if (const double size = std::abs(entry(probe.values)); std::isfinite(size)) sizes.push_back(size);
  }
  if (sizes.empty()) return 0;
  const auto middle = sizes.begin() + std::ssize(sizes) / 2;
  std::ranges::nth_element(sizes, middle);
  return *middle;
}

// Two spellings of one value differ by rounding, which near their zeros is all that is left of them.
void forgive_rounding(std::vector<Probe>& probes, Matrix LocalValues::* member, double mirror) {
  constexpr double rounding = 1e-12;
  const int n = (probes.front().values.*member).rows;
  for (int r = 0; r < n; ++r) {
    for (int c = r; c < n; ++c) {
      const double allowed = rounding * typical(probes, [&](const LocalValues& at) { return (at.*member)(r, c); });
      for (Probe& probe : probes) {
        Matrix& a = probe.values.*member;
        if (r == c && mirror > 0 && a(r, r) >= -allowed) a(r, r) = std::max(a(r, r), 0.0) + allowed;
        if (r != c && std::abs(a(c, r) - mirror * a(r, c)) <= allowed) a(c, r) = mirror * a(r, c);
      }
    }
  }
}

std::string rest_fault(const Problem& problem, int i, const std::vector<Probe>& probes) {
  constexpr double tolerance = 1e-3;  // targets are typed to a few digits
  const NodeModel& model = *problem.nodes[i].model;
  for (int r = 0; r < model.n; ++r) {
    const double slope = probes[1].values.gradient[r];
    if (std::abs(slope) <= tolerance * typical(probes, [&](const LocalValues& at) { return at.gradient[r]; })) continue;
    return fmt::format(
        "has the slope {0:.4g} in {1} at the target of {2}, which so is not at rest: ∇V is not 0 there. Move the "
        "target, or write the energy in {1} - {1}_target",
        slope, model.state_names[r], node_text(problem, i));
  }
  return {};
}

// The key of a value that is not finite, and which value that is; or a null key.
std::pair<const char*, std::string> first_not_finite(const NodeModel& model, const LocalValues& at) {
  if (!std::isfinite(at.energy)) return {"energy", "its value"};
  for (int r = 0; r < model.n; ++r) {
    if (!std::isfinite(at.gradient[r])) return {"energy", "its slope in " + model.state_names[r]};
  }
  for (const auto& [key, a] : {std::pair{"interconnection", &at.interconnection},
                               {"dissipation", &at.dissipation},
                               {"ports", &at.ports},
                               {"disturbance_ports", &at.disturbance_ports}}) {
    for (int k = 0; k < std::ssize(a->entries); ++k) {
      if (!std::isfinite(a->entries[k])) return {key, fmt::format("entry [{}][{}]", k / a->columns, k % a->columns)};
    }
  }
  return {};
}

constexpr const char* domain_remedy =
    "Look for a division by 0, or a root, logarithm or power of what is not positive. For x^n, write abs(x)^n, or n as "
    "a number";

void check_finite(const Value& entry, const Value& shared, const Problem& problem, int i, bool at_start) {
  const Node& node = problem.nodes[i];
  const std::vector<double>& x = at_start ? node.start : node.target;
  const auto [key, what] = first_not_finite(*node.model, values_at(node, x));
  if (key == nullptr) return;
  own_or_shared(entry, shared, key)
      .fail(fmt::format("{} is not finite at the {} of {}, where {}. {}", what, at_start ? "start" : "target",
                        node_text(problem, i), point_text(*node.model, x), domain_remedy));
}

void check_connections_at_start(const Value& root, const Problem& problem) {
  constexpr std::size_t most_checked = 10'000;
  std::vector<double> shared;
  for (const Uncertain& number : *problem.shared_uncertain) shared.push_back(number.nominal);
  for (const Connection& connection :
       std::span(problem.connections).first(std::min(problem.connections.size(), most_checked))) {
    const ConnectionForm& form = *problem.connection_kinds[connection.kind];
    const auto [i, j] = connection.nodes;
    const auto fault =
        first_fault_at(form, connection, {with_target_at(problem.nodes[i], 0), with_target_at(problem.nodes[j], 0)}, 0,
                       shared, DBL_MAX);
    if (fault) {
      root["connections"][form.name][fault->key].fail(
          fmt::format("is not finite at the start of {}: it {}", connection_text(problem, connection), fault->what));
    }
  }
}

}  // namespace

SampledPremises sample_premises(const Problem& problem, int node) {
  constexpr double operations = 2e7;  // for all nodes
  const NodeModel& model = *problem.nodes[node].model;
  const double of_one = 200.0 + model.form->written_vertices + std::pow(model.n, 3);
  SampledPremises found;
  found.samples = static_cast<int>(std::clamp(operations / of_one / problem.node_count(), 4.0, 512.0));
  std::vector<Probe> probes;
  probes.reserve(found.samples);
  for (int number = 0; number < found.samples; ++number) probes.push_back(probe_around(problem, node, number));
  found.rest = rest_fault(problem, node, probes);
  forgive_rounding(probes, &LocalValues::interconnection, -1);
  forgive_rounding(probes, &LocalValues::dissipation, 1);

  NodeModel frozen = model;
  for (const Probe& probe : probes) {
    // An overflow may only mean that the probe is far too wide for these units.
    if (const auto [key, what] = first_not_finite(model, probe.values);
        key != nullptr && found.undefined.empty() && has_no_number(probe.values)) {
      found.undefined_key = key;
      found.undefined = fmt::format("{} is not a number {}. A run that gets there diverges. {}", what,
                                    place_of(problem, node, probe), domain_remedy);
    }
    frozen.interconnection = probe.values.interconnection;
    frozen.dissipation = probe.values.dissipation;
    const auto look = [&](std::string& fault, const Matrix& a, auto fault_of) {
      if (!fault.empty() || !all_finite(a.entries)) return;
      fault = fault_of(frozen, slack_of_computed);
      if (!fault.empty()) fault = fmt::format("{}, it {}", place_of(problem, node, probe), fault);
    };
    look(found.interconnection, frozen.interconnection, interconnection_fault);
    look(found.dissipation, frozen.dissipation, dissipation_fault);
  }
  return found;
}

void examine_expressions(const Value& root, Problem& problem) {
  if (!problem.has_expressions) return;
  std::set<std::pair<const Names*, std::string>> reported;
  for_each_entry(root, [&](const Value& entry, int first, int copies) {
    const NodeModel& model = *problem.nodes[first].model;
    if (!model.form) return;
    const Value shared = root["models"][model.name];
    const auto report = [&](const char* key, const std::string& fault, Names& list) {
      const Value value = own_or_shared(entry, shared, key);
      if (!fault.empty() && reported.insert({&list, value.key()}).second) list.push_back(value.message(fault));
    };
    for (int i = first; i < first + copies; ++i) {
      const Node node = with_target_at(problem.nodes[i], 0);
      if (const auto fault = first_fault_at(node, node.start, {}, {}, DBL_MAX, false)) {
        own_or_shared(entry, shared, fault->key)
            .fail(fmt::format("is not finite at the start of {}, where {}: it {}", node_text(problem, i),
                              point_text(model, node.start), fault->what));
      }
      if (model.energy_form() == nullptr) continue;
      for (const bool at_start : {true, false}) check_finite(entry, shared, problem, i, at_start);
      const SampledPremises found = sample_premises(problem, i);
      report("interconnection", found.interconnection, problem.violations);
      report("dissipation", found.dissipation, problem.violations);
      report("energy", found.rest, problem.warnings);
      if (found.undefined_key != nullptr) report(found.undefined_key, found.undefined, problem.warnings);
    }
  });
  check_connections_at_start(root, problem);
}

}  // namespace phleet::host
