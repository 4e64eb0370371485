#include "host/stability/state_space.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/limits.hpp"
#include "host/system/machine.hpp"

namespace phleet::host::stability {
namespace {

struct System {
  Sparse a;
  Sparse b;
  Sparse c;
  Sparse d;
};

phleet::Tensor tensor_of(const Sparse& a) {
  phleet::Tensor tensor{{a.rows(), a.cols()}, std::vector<double>(a.rows() * a.cols())};
  for_each_entry(a, [&](int r, int c, double value) { tensor.values[r * a.cols() + c] = value; });
  return tensor;
}

StateSpace dense(const System& system, double period) {
  return {tensor_of(system.a), tensor_of(system.b), tensor_of(system.c), tensor_of(system.d), period};
}

// The system whose [D C; B A] has these entries.
System system_of(const Entries& entries, Eigen::Index outputs, Eigen::Index inputs, Eigen::Index states) {
  std::array<Entries, 4> parts;
  for (const auto& entry : entries) {
    const bool is_rate = entry.row() >= outputs;
    const bool of_state = entry.col() >= inputs;
    parts.at((is_rate ? 0 : 2) + (of_state ? 0 : 1))
        .emplace_back(entry.row() - (is_rate ? outputs : 0), entry.col() - (of_state ? inputs : 0), entry.value());
  }
  return {sparse_of(states, states, parts[0]), sparse_of(states, inputs, parts[1]),
          sparse_of(outputs, states, parts[2]), sparse_of(outputs, inputs, parts[3])};
}

// Its states are ξ, and then for each tick of the delay the entries of (y, ξ) that others hear, newest first.
System controller_of(const Problem& problem, const Slopes& slopes, Eigen::Index inputs) {
  const Eigen::Index ports = slopes.c.rows();
  const Eigen::Index q = slopes.controller_states();
  const int ticks = problem.sampling.delay_ticks;
  const std::vector<int> sent = used_columns(slopes.heard);
  const Eigen::Index width = std::ssize(sent);
  const Eigen::Index states = q + ticks * width;
  check_size_of_matrices(problem.states + states);

  Entries entries;
  const auto column_of = [&](int signal) { return signal < ports ? signal : signal - ports + inputs; };
  const auto add = [&](int r, Eigen::Index c, double slope) {
    entries.emplace_back(r, c, r >= ports && problem.is_sampled() ? slope * problem.period() : slope);
  };
  for_each_entry(slopes.own, [&](int r, int c, double slope) { add(r, column_of(c), slope); });
  for_each_entry(slopes.heard, [&](int r, int c, double slope) {
    const Eigen::Index oldest = inputs + states - width + (std::ranges::lower_bound(sent, c) - sent.begin());
    add(r, ticks > 0 ? oldest : column_of(c), slope);
  });
  add_entries(entries, slopes.sensed, 0, ports);
  for (Eigen::Index k = 0; k < states && problem.is_sampled(); ++k)
    entries.emplace_back(ports + k,
                         k < q           ? inputs + k
                         : k < q + width ? column_of(sent[k - q])
                                         : inputs + k - width,
                         1);
  return system_of(entries, ports, inputs, states);
}

// Under a zero-order hold.
System sampled(System plant, double period, const StopCheck& should_stop) {
  const Vector units = balancing(plant.a);
  const Sparse mean =
      balanced(mean_exponential(balanced(plant.a, units), period, should_stop), units.cwiseInverse()) * period;
  plant.a = sum(identity(mean.rows()), product(mean, plant.a));
  plant.b = product(mean, plant.b);
  return plant;
}

System closed(const System& plant, const System& controller) {
  const Eigen::Index outputs = plant.c.rows();
  const Eigen::Index inputs = plant.b.cols();
  const Eigen::Index n = plant.a.rows();
  Entries entries;
  add_entries(entries, plant.c, 0, inputs);
  add_entries(entries, plant.b, outputs, 0);
  add_entries(entries, sum(plant.a, product(plant.b, product(controller.d, plant.c))), outputs, inputs);
  add_entries(entries, product(plant.b, controller.c), outputs, inputs + n);
  add_entries(entries, product(controller.b, plant.c), outputs + n, inputs);
  add_entries(entries, controller.a, outputs + n, inputs + n);
  return system_of(entries, outputs, inputs, n + controller.a.rows());
}

}  // namespace

void check_size_of_matrices(std::int64_t states) {
  if (states > limits::sensitivity_states) {
    throw InputError(fmt::format(
        "linearize: the closed loop has {} states, and the limit for dense matrices is {}. Use a smaller network or a "
        "shorter delay; stability has no such limit",
        states, limits::sensitivity_states));
  }
  require_memory(48.0 * static_cast<double>(states * states), "these matrices");
}

Linearization state_spaces(const Problem& problem, Slopes slopes, const std::vector<bool>& counts,
                           const StopCheck& should_stop) {
  std::vector<int> idle;
  Entries kept;
  for (int k = 0; k < slopes.own.rows(); ++k) {
    const int state = k - static_cast<int>(slopes.c.rows());
    if (state >= 0 && !counts[problem.states + state]) {
      idle.push_back(state);
    } else {
      kept.emplace_back(static_cast<int>(kept.size()), k, 1);
    }
  }
  const Sparse choice = sparse_of(std::ssize(kept), slopes.own.rows(), kept);
  for (Sparse* part : {&slopes.own, &slopes.heard}) *part = product(choice, product(*part, choice.transpose()));

  Entries measured;
  add_entries(measured, slopes.c, 0, 0);
  if (problem.senses()) add_entries(measured, identity(problem.states), slopes.c.rows(), 0);
  const Eigen::Index outputs = slopes.c.rows() + (problem.senses() ? problem.states : 0);
  const System plant{slopes.a, slopes.b, sparse_of(outputs, problem.states, measured), {outputs, slopes.b.cols()}};
  const System controller = controller_of(problem, slopes, outputs);
  const double period = problem.is_sampled() ? problem.period() : 0;
  return {.plant = dense(plant, 0),
          .controller = dense(controller, period),
          .closed_loop = dense(closed(period > 0 ? sampled(plant, period, should_stop) : plant, controller), period),
          .idle_states = idle};
}

}  // namespace phleet::host::stability
