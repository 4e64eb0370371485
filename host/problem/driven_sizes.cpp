#include "host/problem/driven_sizes.hpp"

#include "host/expressions/model_form.hpp"
#include "host/problem/plant_sizes.hpp"

namespace phleet::host {
namespace {

void raise_to(double& size, double least) {
  if (std::isfinite(least)) size = std::max(size, std::abs(least));
}

// How far a rate of 1 moves state r within the time.
double reach_of(const DrivenSlopes& slopes, int r, double time) {
  return time / (1 + time * std::abs(slopes.rate_by_state(r, r)));
}

// What the target's motion, the signals and the uncertain numbers do to a node that is at its target.
void add_changes(const Problem& problem, const Node& node, const DrivenSlopes& slopes, double time,
                 std::vector<double>& sizes) {
  constexpr int moments = 8;
  const NodeModel& model = *node.model;
  const auto rates_at = [&](const Circumstances& given) {
    const Node moved = with_target_at(node, given.time);
    return driven_values_at(moved, moved.target, given).rates;
  };
  const std::vector<double> first = rates_at({});
  for (int k = 0; k <= (model.form->depends_on_time ? moments : 0); ++k) {
    Circumstances given{problem.duration * k / moments};
    const std::vector<double> before = motion_at(model, std::max(given.time - problem.duration / moments, 0.0));
    const std::vector<double> now = motion_at(model, given.time);
    for (int r = 0; r < model.n; ++r)
      raise_to(sizes[r], (now[r] - before[r]) * std::min(1.0, time * moments / problem.duration));
    for (const auto end : {&Interval::low, &Interval::high}) {
      given.uncertain.clear();
      for (std::size_t u = 0; u < model.form->uncertain.size(); ++u)
        given.uncertain.push_back(model.uncertain_at(u).range.*end);
      const std::vector<double> rates = rates_at(given);
      for (int r = 0; r < model.n; ++r) {
        // What is left by rounding is no size.
        if (std::abs(rates[r] - first[r]) > 1e-9 * std::abs(first[r]))
          raise_to(sizes[r], (rates[r] - first[r]) * reach_of(slopes, r, time));
      }
    }
  }
}

// A state that nothing pushes takes its size from those that move it, or else from what the problem says of it.
void fill_gaps(const Node& node, const DrivenSlopes& slopes, double time, std::vector<double>& sizes) {
  const NodeModel& model = *node.model;
  const Matrix& a = slopes.rate_by_state;
  const auto spread = [&](bool goes_back) {
    for (std::vector<double> known; known != sizes;) {
      known = sizes;
      for (int k = 0; k < model.n * model.n; ++k) {
        const auto [r, c] = std::div(k, model.n);
        if (!goes_back && known[r] == 0) raise_to(sizes[r], a(r, c) * known[c] * reach_of(slopes, r, time));
        if (goes_back && known[c] == 0) raise_to(sizes[c], known[r] / (a(r, c) * reach_of(slopes, r, time)));
      }
    }
  };
  spread(false);
  spread(true);
  for (int r = 0; r < model.n; ++r) {
    const Interval bound = model.bound_of(r);
    for (const double guess :
         {std::min(-bound.low, bound.high) / 2, node.target[r] / 10, 1 / std::sqrt(model.state_weights[r]), 1.0}) {
      if (sizes[r] == 0) raise_to(sizes[r], guess);
    }
  }
}

// The least of a cause that moves some state by its size.
double size_of_cause(const DrivenSlopes& slopes, const Matrix& rates, int column, const std::vector<double>& states,
                     double time) {
  double size = HUGE_VAL;
  for (int r = 0; r < rates.rows; ++r)
    size = std::fmin(size, states[r] / std::abs(rates(r, column) * reach_of(slopes, r, time)));
  return size;
}

void find_ports(const NodeModel& model, const DrivenSlopes& slopes, double time, DrivenSizes& sizes) {
  const Matrix rate_by_command = product_of(slopes.rate_by_input, slopes.input_by_command);
  sizes.outputs = sizes.commands = std::vector<double>(model.outputs);
  for (int c = 0; c < model.outputs; ++c) {
    for (int r = 0; r < model.n; ++r) raise_to(sizes.outputs[c], slopes.output_by_state(c, r) * sizes.states[r]);
    for (int k = 0; k < slopes.output_by_inflow.columns; ++k)
      raise_to(sizes.outputs[c],
               slopes.output_by_inflow(c, k) * size_of_cause(slopes, slopes.rate_by_inflow, k, sizes.states, time));
    if (c >= rate_by_command.columns) continue;
    double command = size_of_cause(slopes, rate_by_command, c, sizes.states, time);
    for (int input = 0; input < model.inputs; ++input) {
      const double half_range = (model.limit_of(input).high - model.limit_of(input).low) / 2;
      if (half_range > 0) command = std::fmin(command, half_range / std::abs(slopes.input_by_command(input, c)));
    }
    // A drive does most of the work. Beside it, first weights of the full size would often make the loop unstable.
    raise_to(sizes.commands[c], model.has_own_drive() ? command / 10 : command);
  }
}

}  // namespace

DrivenNodes::DrivenNodes(const Problem& source) : problem(source) {
  for (const Node& node : problem.nodes) {
    if (!is_driven(*node.model) || models.contains(node.model.get())) continue;
    const Node moved = with_target_at(node, 0);
    DrivenSlopes slopes = driven_slopes_at(moved, moved.target);
    if (!std::ranges::all_of(slopes.rate_by_state.entries, [](double slope) { return std::isfinite(slope); }))
      slopes = driven_slopes_at(moved, moved.start);
    std::vector<double>& a = slopes.rate_by_state.entries;
    std::ranges::transform(a, product_of(slopes.rate_by_input, slopes.input_by_state).entries, a.begin(), std::plus{});
    models[node.model.get()] = {&node, std::move(slopes), {}};
  }
}

// A state's own slope, and the product of two states' slopes in each other, have no unit but time.
std::vector<double> DrivenNodes::times() const {
  std::vector<double> all;
  for (const Node& node : problem.nodes) {
    if (!is_driven(*node.model)) continue;
    const Matrix& a = models.at(node.model.get()).slopes.rate_by_state;
    for (int r = 0; r < a.rows; ++r) {
      double fastest = 0;
      for (int c = 0; c < a.rows; ++c) raise_to(fastest, a(r, c) * a(c, r));
      all.push_back(1 / std::sqrt(fastest));
    }
  }
  return all;
}

void DrivenNodes::measure(const Starts& starts, const std::vector<double>& amplitudes, double time) {
  // What pushes one node soon pushes its like, so those share their sizes.
  std::map<std::pair<std::string, int>, std::vector<double>> pushes;
  const auto pushes_of = [&](const NodeModel& model) -> std::vector<double>& {
    return pushes.try_emplace({model.name, model.n}, model.n).first->second;
  };
  for (const Node& node : problem.nodes) {
    if (!is_driven(*node.model)) continue;
    const std::vector<double> target = with_target_at(node, 0).target;
    std::vector<double>& sizes = pushes_of(*node.model);
    for (int r = 0; r < node.model->n; ++r) {
      raise_to(sizes[r], problem.radius * node.model->perturbation_scale[r]);
      for (const std::vector<double>& start : starts) {
        const double error = start[node.first_state + r] - target[r];
        if (std::abs(error) > 1e-9 * std::abs(target[r])) raise_to(sizes[r], error);
      }
    }
  }
  for (const auto& [model, own] : models) {
    std::vector<double>& sizes = pushes_of(*model);
    add_changes(problem, *own.first, own.slopes, time, sizes);
    const Matrix& pushed = own.slopes.rate_by_disturbance;
    for (int r = 0; r < pushed.rows && !amplitudes.empty(); ++r) {
      for (int k = 0; k < pushed.columns; ++k)
        raise_to(sizes[r], pushed(r, k) * amplitudes[k] * reach_of(own.slopes, r, time));
    }
  }
  for (auto& [model, own] : models) {
    own.sizes.states = pushes_of(*model);
    fill_gaps(*own.first, own.slopes, time, own.sizes.states);
    find_ports(*model, own.slopes, time, own.sizes);
  }
}

bool DrivenNodes::has_every_size() const {
  return std::ranges::all_of(
      models, [](const auto& entry) { return std::ranges::all_of(entry.second.sizes.outputs, is_usable); });
}

}  // namespace phleet::host
