#include "host/problem/plant_sizes.hpp"

#include <algorithm>

#include "host/io/text.hpp"
#include "host/problem/driven_sizes.hpp"
#include "host/problem/local.hpp"

namespace phleet::host {
namespace {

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
class PlantMeter {
 public:
  PlantMeter(const Problem& source, const GivenSizes& given) : problem(source), driven_nodes(source) {
    for (const Node& node : problem.nodes) linearise(node);
    find_time();
    find_energy(given.starts.empty() ? Starts{problem.start()} : given.starts,
                given.amplitudes.empty() ? problem.disturbance.amplitudes : given.amplitudes);
  }

  PlantSizes sizes() const {
    return {energy, time, mobilities, state_sizes(), has_energy, has_every_inertia(), are_near_one()};
  }

 private:
  // Problems like these are the ones that the controller's defaults were made for.
  bool are_near_one() const {
    const auto within = [](double value, double low, double high) { return value >= low && value <= high; };
    if (!driven_nodes.empty()) return false;
    GeometricMean all;
    for (const double mobility : mobilities) {
      if (is_usable(mobility) && !within(mobility, 1.0 / 30, 30)) return false;
      all.add(mobility);
    }
    return within(all.or_else(1), 1.0 / 6, 6) && within(energy, 0.05, 100) &&
           (within(time, 0.35, 2) || within(std::isinf(own_time) ? problem.duration : own_time, 0.35, 3.2));
  }

  bool has_every_inertia() const {
    return driven_nodes.has_every_size() && std::ranges::all_of(linear, [](const auto& entry) {
             return std::ranges::all_of(entry.second.mobilities, is_usable);
           });
  }

  std::vector<double> state_sizes() const {
    // What a sine or a cosine leaves of 0 is no size.
    double rounding = 0;
    for (const std::vector<double>& row : {problem.start(), problem.target()}) {
      for (const double entry : row) rounding = std::max(rounding, 1e-13 * std::abs(entry));
    }
    std::vector<double> sizes;
    for (const Node& node : problem.nodes) {
      for (int r = 0; r < node.model->n; ++r) {
        if (is_driven(*node.model)) {
          sizes.push_back(driven_nodes.of(node).states[r]);
          continue;
        }
        const double of_energy = std::sqrt(energy / std::abs(of(node).hessian(r, r)));
        const double of_start = std::abs(node.start[r] - node.target[r]);
        sizes.push_back(is_usable(of_energy) ? of_energy : of_start > rounding ? of_start : 1);
      }
    }
    return sizes;
  }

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
      if (is_driven(*node.model)) own.at.ports = Matrix(0, node.model->n);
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
      squared_rates.resize(squared_rates.size() + problem.m - of(node).at.ports.rows);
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
    for (const double own : driven_nodes.times()) mean.add(own);
    own_time = mean.or_else(INFINITY);
    // A controller must be slow for the steps, and quick for the horizon.
    time = to_two_digits(std::min(std::max(own_time, 4 * problem.step()), problem.duration / 10));
  }

  // That of the start, the perturbation, and a disturbance that acts for the time.
  void find_energy(const Starts& starts, const std::vector<double>& amplitudes) {
    double total = 0;
    int driven = 0;
    driven_nodes.measure(starts, amplitudes, time);
    for (const Node& node : problem.nodes) {
      if (is_driven(*node.model)) {
        GeometricMean power;
        const DrivenSizes& sizes = driven_nodes.of(node);
        for (int c = 0; c < node.model->outputs; ++c) power.add(sizes.outputs[c] * sizes.commands[c]);
        total += time * power.or_else(0);
        driven += power.or_else(0) > 0 ? 1 : 0;
        continue;
      }
      const Linear& own = of(node);
      driven += own.at.ports.rows > 0 ? 1 : 0;
      const double at_rest = node.model->energy_form() != nullptr ? values_at(node, node.target).energy : 0;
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
    // Each port gets the inertia at which its sizes hold that energy.
    for (int i = 0; i < problem.node_count(); ++i) {
      const Node& node = problem.nodes[i];
      for (int c = 0; c < node.model->outputs && is_driven(*node.model); ++c) {
        const double output = driven_nodes.of(node).outputs[c];
        const double command = driven_nodes.of(node).commands[c];
        mobilities[i * problem.m + c] = is_usable(command) ? output / command / time : output * output / energy;
      }
    }
  }

  const Problem& problem;
  DrivenNodes driven_nodes;
  std::map<const NodeModel*, Linear> linear;
  std::vector<double> mobilities;  // [M, m]
  double energy = 1;
  bool has_energy = false;
  double time = 1;
  double own_time = 0;  // before its limits
};

}  // namespace

PlantSizes measure_plant(const Problem& problem, const GivenSizes& given) { return PlantMeter(problem, given).sizes(); }

std::vector<double> PlantSizes::outputs_for(double held) const {
  std::vector<double> outputs = mobilities;
  for (double& port : outputs) port = is_usable(port) ? to_two_digits(std::sqrt(held * port)) : 1;
  return outputs;
}

double to_two_digits(double value) { return to_digits(value, 2); }

}  // namespace phleet::host
