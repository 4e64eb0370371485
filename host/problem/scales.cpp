#include "host/problem/scales.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <phleet/starts.hpp>

#include "host/problem/local.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

bool is_usable(double scale) { return scale > 0 && std::isfinite(scale); }

// So that the scales that a training prints are the very ones that it uses.
double to_two_digits(double value) { return std::strtod(fmt::format("{:.1e}", value).c_str(), nullptr); }

class GeometricMean {
 public:
  void add(double value) {
    if (!is_usable(value)) return;
    logarithms += std::log(value);
    ++count;
  }
  double or_else(double otherwise) const { return count > 0 ? std::exp(logarithms / count) : otherwise; }

 private:
  double logarithms = 0;
  int count = 0;
};

// vᵀHv
double curvature_along(const Matrix& hessian, const std::vector<double>& v) {
  double total = 0;
  for (int r = 0; r < hessian.rows; ++r) {
    for (int c = 0; c < hessian.rows && v[r] != 0; ++c) total += v[r] * hessian(r, c) * v[c];
  }
  return std::abs(total);
}

std::vector<double> row_in(const Matrix& a, int r) {
  const auto first = a.entries.begin() + std::ptrdiff_t{r} * a.columns;
  return {first, first + a.columns};
}

// Ax, or Aᵀx.
std::vector<double> applied_to(const Matrix& a, const std::vector<double>& x, bool transposed = false) {
  std::vector<double> result(transposed ? a.columns : a.rows);
  for (int r = 0; r < a.rows; ++r) {
    for (int c = 0; c < a.columns; ++c) result[transposed ? c : r] += a(r, c) * x[transposed ? r : c];
  }
  return result;
}

// What the plant shows at its ports, from its linearisation at the targets.
class PlantSizes {
 public:
  PlantSizes(const Problem& source, const Starts& starts) : problem(source) {
    for (const Node& node : problem.nodes) linearise(node);
    find_time();
    find_energy(starts.empty() ? Starts{problem.start()} : starts);
  }

  // Problems like these are the ones that the controller's defaults were made for.
  bool are_near_one() const {
    const auto within = [](double value, double low, double high) { return value >= low && value <= high; };
    GeometricMean all;
    for (const double mobility : mobilities) {
      if (is_usable(mobility) && !within(mobility, 1.0 / 30, 30)) return false;
      all.add(mobility);
    }
    return within(all.or_else(1), 1.0 / 6, 6) && within(energy, 0.05, 100) &&
           (within(time, 0.35, 2.5) || within(std::isinf(own_time) ? problem.duration : own_time, 0.35, 3.5));
  }

  // The output of a port whose inertia holds that energy.
  std::vector<double> outputs_for(double held) const {
    std::vector<double> outputs;
    for (const double mobility : mobilities)
      outputs.push_back(is_usable(mobility) ? to_two_digits(std::sqrt(held * mobility)) : 1);
    return outputs;
  }

  bool has_every_inertia() const {
    return std::ranges::all_of(
        linear, [](const auto& entry) { return std::ranges::all_of(entry.second.mobilities, is_usable); });
  }

  std::vector<double> state_sizes() const {
    std::vector<double> sizes;
    for (const Node& node : problem.nodes) {
      for (int r = 0; r < node.model->n; ++r) {
        const double of_energy = std::sqrt(energy / std::abs(of(node).hessian(r, r)));
        const double of_start = std::abs(node.start[r] - node.target[r]);
        sizes.push_back(is_usable(of_energy) ? of_energy : is_usable(of_start) ? of_start : 1);
      }
    }
    return sizes;
  }

  double energy = 1;  // for each node that has a port
  double time = 1;
  bool has_energy = false;

 private:
  struct Linear {
    LocalValues at;
    Matrix hessian;
    std::vector<double> mobilities;     // ẏ / u: the inverse of each port's inertia
    std::vector<double> squared_rates;  // of the node's own answer to a push, as energy
  };
  const Linear& of(const Node& node) const { return linear.at(node.model.get()); }

  // From a perturbed start instead.
  void take_ports_that_vanish(const Node& node, Matrix& ports) const {
    std::vector<double> x = node.start;
    for (int r = 0; r < node.model->n; ++r) x[r] += problem.radius * node.model->perturbation_scale[r] / 2;
    const Matrix elsewhere = values_at(node, x).ports;
    for (int c = 0; c < ports.rows; ++c) {
      const auto largest = [&](const Matrix& a) {
        return std::ranges::max(row_in(a, c), {}, [](double entry) { return std::abs(entry); });
      };
      if (std::abs(largest(ports)) < 0.01 * std::abs(largest(elsewhere)))
        std::ranges::copy(row_in(elsewhere, c), &ports(c, 0));
    }
  }

  void linearise(const Node& node) {
    const auto [entry, is_new] = linear.try_emplace(node.model.get());
    Linear& own = entry->second;
    if (is_new) {
      own.at = values_at(node, node.target);
      own.hessian = hessian_at(node, node.target);
      const Matrix at_start = hessian_at(node, node.start);
      for (int r = 0; r < node.model->n; ++r) {
        if (!is_usable(own.hessian(r, r))) own.hessian(r, r) = at_start(r, r);  // a quartic is flat at its target
      }
      take_ports_that_vanish(node, own.at.ports);
      Matrix structure = own.at.interconnection;
      std::ranges::transform(structure.entries, own.at.dissipation.entries, structure.entries.begin(), std::minus{});
      for (int c = 0; c < own.at.ports.rows; ++c) {
        const std::vector<double> push = row_in(own.at.ports, c);
        own.mobilities.push_back(curvature_along(own.hessian, push));
        own.squared_rates.push_back(curvature_along(own.hessian, applied_to(structure, applied_to(own.hessian, push))));
      }
    }
    for (int c = 0; c < problem.m; ++c) mobilities.push_back(c < own.at.ports.rows ? own.mobilities[c] : 0);
  }

  // How soon the energy of a push at a port moves on, or is lost.
  void find_time() {
    std::vector<double> squared_rates;
    for (const Node& node : problem.nodes) {
      squared_rates.insert(squared_rates.end(), of(node).squared_rates.begin(), of(node).squared_rates.end());
      squared_rates.resize(squared_rates.size() + problem.m - node.model->ports.rows);
    }
    for (const Coupling& coupling : problem.couplings) {
      for (const int end : {0, 1}) {
        const int i = coupling.nodes.at(end);
        const Linear& own = of(problem.nodes[i]);
        for (int c = 0; c < own.at.ports.rows; ++c) {
          const auto rate = applied_to(coupling.block, applied_to(own.hessian, row_in(own.at.ports, c)), end == 0);
          squared_rates[i * problem.m + c] +=
              curvature_along(of(problem.nodes[coupling.nodes.at(1 - end)]).hessian, rate);
        }
      }
    }
    GeometricMean mean;
    for (std::size_t k = 0; k < mobilities.size(); ++k) mean.add(std::sqrt(mobilities[k] / squared_rates[k]));
    own_time = mean.or_else(INFINITY);
    // A controller must be slow for the steps, and quick for the horizon.
    time = to_two_digits(std::min(std::max(own_time, 4 * problem.step()), problem.duration / 10));
  }

  // That of the start, the perturbation, and a disturbance that acts for the time.
  void find_energy(const Starts& starts) {
    double total = 0;
    int driven = 0;
    const std::vector<double>& amplitudes = problem.disturbance.amplitudes;
    for (const Node& node : problem.nodes) {
      const Linear& own = of(node);
      driven += own.at.ports.rows > 0 ? 1 : 0;
      const double at_rest = node.model->form ? values_at(node, node.target).energy : 0;
      for (const std::vector<double>& start : starts) {
        const auto first = start.begin() + node.first_state;
        total += std::abs(values_at(node, {first, first + node.model->n}).energy - at_rest) /
                 static_cast<double>(starts.size());
      }
      for (int r = 0; r < node.model->n; ++r) {
        const double shift = problem.radius * node.model->perturbation_scale[r];
        total += std::abs(own.hessian(r, r)) * shift * shift / (2 * node.model->n);
      }
      for (int r = 0; r < own.at.disturbance_ports.rows && !amplitudes.empty(); ++r)
        total +=
            curvature_along(own.hessian, row_in(own.at.disturbance_ports, r)) * std::pow(amplitudes[r] * time, 2) / 6;
    }
    has_energy = is_usable(total / driven);
    if (has_energy) energy = to_two_digits(total / driven);
  }

  const Problem& problem;
  std::map<const NodeModel*, Linear> linear;
  std::vector<double> mobilities;  // [M, m]
  double own_time = 0;
};

// Adam does not care for the size of a loss, until it nears its ε or the range of f32.
double cost_scale(const Problem& problem) {
  double cost = 0;
  auto size = problem.state_sizes.begin();
  for (const Node& node : problem.nodes) {
    for (const double weight : node.model->state_weights) cost += weight * std::pow(*size++, 2);
  }
  cost *= problem.loss.state_weight * problem.steps / problem.node_count();
  return is_usable(cost) && (cost < 0.1 || cost > 1e7) ? to_two_digits(cost / 1000) : 1;
}

std::vector<double> read_outputs(const Value& value, const Problem& problem) {
  const std::string why = fmt::format("a node has up to {} ports", problem.m);
  const bool is_by_node = value.is_list() && value.size() > 0 && value.at(0).is_list();
  if (is_by_node && std::ssize(value) != problem.node_count())
    value.fail(fmt::format("has {} rows, but needs {}: one for each node", value.size(), problem.node_count()));
  std::vector<double> outputs;
  for (int i = 0; i < problem.node_count(); ++i)
    std::ranges::copy((is_by_node ? value.at(i) : value).sizes(problem.m, why, Sign::positive),
                      std::back_inserter(outputs));
  return outputs;
}

// "2" or "2 to 5", of the ports that exist.
template <class Of>
std::string span_of_ports(const Problem& problem, Of&& of) {
  double low = INFINITY;
  double high = 0;
  for (int i = 0; i < problem.node_count(); ++i) {
    for (int c = 0; c < problem.nodes[i].model->ports.rows; ++c) {
      low = std::min(low, of(problem.scales.outputs[i * problem.m + c]));
      high = std::max(high, of(problem.scales.outputs[i * problem.m + c]));
    }
  }
  return low == high ? fmt::format("{:g}", low) : fmt::format("{:g} to {:g}", low, high);
}

void choose_scales(Problem& problem, const Starts& starts) {
  const PlantSizes sizes(problem, starts);
  const bool is_needed = problem.scales_key == ScalesKey::table || !sizes.are_near_one();
  problem.state_sizes = is_needed ? sizes.state_sizes() : std::vector<double>{};
  problem.scales_doubt.clear();
  set_scales(problem, {});
  if (!is_needed || problem.scales_key == ScalesKey::off || problem.controller.kind == ControllerKind::none) return;

  const Scales& set = problem.set_in_key;
  const auto either = [](double given, double natural) { return given > 0 ? given : natural; };
  Scales scales{either(set.energy, sizes.energy), either(set.time, sizes.time), either(set.cost, cost_scale(problem))};
  scales.outputs = set.outputs.empty() ? sizes.outputs_for(scales.energy) : set.outputs;
  set_scales(problem, std::move(scales));
  if (set.outputs.empty() && !sizes.has_every_inertia())
    problem.scales_doubt = "a port shows no inertia, so its output has the scale 1. Set controller.scales.output";
  if (set.energy == 0 && !sizes.has_energy)
    problem.scales_doubt = "nothing gives the plant any energy, so that has the scale 1. Set controller.scales.energy";
}

}  // namespace

void read_scales(const Value& root, Problem& problem) {
  const Value key = root["controller"]["scales"];
  if (key.is_text()) {
    problem.scales_key = static_cast<ScalesKey>(key.choice({"auto", "off"}));
  } else if (key.with_keys({"energy", "time", "output", "cost"})) {
    problem.scales_key = ScalesKey::table;
    problem.set_in_key = {key["energy"].real(Sign::positive, 0), key["time"].real(Sign::positive, 0),
                          key["cost"].real(Sign::positive, 0)};
    if (key["output"]) problem.set_in_key.outputs = read_outputs(key["output"], problem);
  }
  choose_scales(problem, {});
  if (problem.scales.are_on() && problem.controller.kind == ControllerKind::mlp &&
      problem.controller.layers.front().hamiltonian) {
    problem.warnings.push_back(root["controller"]["layers"].message(
        "begins with a Hamiltonian layer, which passes the outputs on in their own units. Put a dense one first"));
  }
}

std::optional<Problem> rescaled_for(const Problem& problem, const Starts& starts) {
  if (starts.empty() || (!problem.scales.are_on() && PlantSizes(problem, {}).has_energy)) return {};
  Problem rescaled = problem;
  choose_scales(rescaled, starts);
  return rescaled.scales != problem.scales ? std::optional(std::move(rescaled)) : std::nullopt;
}

bool can_take_scales(const Problem& problem, const Scales& scales) {
  if (!scales.are_on()) return problem.scales_key != ScalesKey::table;
  const Scales& set = problem.set_in_key;
  const auto allows = [](double given, double own) { return given == 0 || given == own; };
  return problem.scales_key != ScalesKey::off && problem.controller.kind != ControllerKind::none &&
         std::ssize(scales.outputs) == std::int64_t{problem.node_count()} * problem.m &&
         allows(set.energy, scales.energy) && allows(set.time, scales.time) && allows(set.cost, scales.cost) &&
         (set.outputs.empty() || set.outputs == scales.outputs);
}

void set_scales(Problem& problem, Scales scales) {
  problem.scales = std::move(scales);
  problem.controller.anchor = problem.controller.anchor_in_scales * problem.scales.energy;
}

std::string format_scales(const Scales& scales) {
  if (!scales.are_on()) return {};
  return fmt::format("{} {} {} {}", scales.energy, scales.time, scales.cost, fmt::join(scales.outputs, " "));
}

std::optional<Scales> parse_scales(std::string_view text) {
  std::vector<double> numbers;
  for (const char* next = text.data(); next < text.data() + text.size(); ++next) {
    const auto [end, error] = std::from_chars(next, text.data() + text.size(), numbers.emplace_back());
    if (error != std::errc{} || !is_usable(numbers.back())) return {};
    next = end;
    if (next == text.data() + text.size()) break;
  }
  if (numbers.empty()) return Scales{};
  if (numbers.size() < 4) return {};
  return Scales{numbers[0], numbers[1], numbers[2], {numbers.begin() + 3, numbers.end()}};
}

std::string describe_scales(const Problem& problem) {
  const Scales& scales = problem.scales;
  if (!scales.are_on()) {
    const bool is_kept_off = problem.scales_key == ScalesKey::automatic && !problem.state_sizes.empty() &&
                             problem.controller.kind != ControllerKind::none;
    return is_kept_off ? "warning: this problem's units are far from 1, but its weights were made without scales, so "
                         "they train in those units. For the natural ones, begin a new run with controller.scales = {}"
                       : "";
  }
  return fmt::format(
      "scales: energy {:g}, time {:g}, outputs {}, inputs {}{}. The controller's settings, learning_rate and clip are "
      "read in these; see controller.scales",
      scales.energy, scales.time, span_of_ports(problem, std::identity{}),
      span_of_ports(problem, [&](double output) { return to_two_digits(scales.input_for(output)); }),
      scales.cost == 1 ? "" : fmt::format(", cost {:g}", scales.cost));
}

}  // namespace phleet::host
