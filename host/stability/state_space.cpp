#include "host/stability/state_space.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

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

// The rows of these states, in their order.
Sparse choice_of(const std::vector<int>& states, Eigen::Index all) {
  Entries entries;
  for (int k = 0; k < std::ssize(states); ++k) entries.emplace_back(k, states[k], 1);
  return sparse_of(std::ssize(states), all, entries);
}

// `own` and `heard` give (a, the rates of its q states) from (its inputs, those states). After those come, for each
// tick of the delay, the entries that others hear; and for each of the latency, the inputs. The newest are first.
System controller_of(const Problem& problem, const Sparse& own, const Sparse& heard, Eigen::Index q) {
  const Eigen::Index outputs = own.rows() - q;
  const Eigen::Index inputs = own.cols() - q;
  const int ticks = problem.sampling.delay_ticks;
  const std::vector<int> sent = used_columns(heard);
  const Eigen::Index width = std::ssize(sent);
  const Eigen::Index first_waiting = q + ticks * width;
  const Eigen::Index states = first_waiting + problem.sampling.latency_ticks * outputs;
  check_size_of_matrices(problem.states + problem.all_lags + states);

  Entries entries;
  const auto add = [&](int r, Eigen::Index c, double slope) {
    const bool waits = r < outputs && states > first_waiting;
    entries.emplace_back(waits ? outputs + first_waiting + r : r, c,
                         r >= outputs && problem.is_sampled() ? slope * problem.period() : slope);
  };
  for_each_entry(own, add);
  for_each_entry(heard, [&](int r, int c, double slope) {
    const Eigen::Index oldest = inputs + first_waiting - width + (std::ranges::lower_bound(sent, c) - sent.begin());
    add(r, ticks > 0 ? oldest : c, slope);
  });
  for (Eigen::Index k = 0; k < first_waiting && problem.is_sampled(); ++k)
    entries.emplace_back(outputs + k, k < q ? inputs + k : k < q + width ? sent[k - q] : inputs + k - width, 1);
  for (Eigen::Index k = first_waiting; k < states; ++k)
    entries.emplace_back(k + outputs < states ? 2 * outputs + k : k + outputs - states, inputs + k, 1);
  return system_of(entries, outputs, inputs, states);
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

Linearization state_spaces(const Problem& problem, const Slopes& slopes, const std::vector<bool>& counts,
                           const StopCheck& should_stop) {
  std::vector<int> idle;
  std::vector<int> of_plant;
  std::vector<int> of_controller;
  for (int k = 0; k < std::ssize(counts); ++k) {
    if (k < problem.states || k >= problem.first_lag()) {
      of_plant.push_back(k);
    } else if (counts[k]) {
      of_controller.push_back(k);
    } else {
      idle.push_back(k - problem.states);
    }
  }
  const Sparse to_plant = choice_of(of_plant, slopes.a.rows());
  const Sparse from_plant = to_plant.transpose();
  const bool reads_x = problem.senses() || std::ranges::any_of(problem.nodes, [](const Node& node) {
                         return std::ranges::count(node.model->states_of_drive(), true) > 0;
                       });
  const auto ports = static_cast<int>(slopes.c.rows());
  const auto inputs = static_cast<int>(slopes.b.cols());
  const int outputs = ports + (reads_x ? problem.states : 0);
  Entries measured;
  add_entries(measured, product(slopes.c, from_plant), 0, 0);
  add_entries(measured, identity(outputs - ports), ports, 0);
  const System plant{product(to_plant, product(slopes.a, from_plant)),
                     product(to_plant, slopes.b),
                     sparse_of(outputs, to_plant.rows(), measured),
                     {outputs, inputs}};

  // Its first so many signals, and then its own states, which begin at `first`.
  const auto signals = [&](int count, int first) {
    std::vector<int> all(count);
    std::iota(all.begin(), all.end(), 0);
    for (const int k : of_controller) all.push_back(first + k);
    return choice_of(all, first + slopes.a.rows());
  };
  const auto cut = [&](const Sparse& part) {
    return product(signals(inputs, inputs), product(part, signals(outputs, ports).transpose()));
  };
  const System controller = controller_of(problem, cut(slopes.own), cut(slopes.heard), std::ssize(of_controller));

  const double period = problem.is_sampled() ? problem.period() : 0;
  return {.plant = dense(plant, 0),
          .controller = dense(controller, period),
          .closed_loop = dense(closed(period > 0 ? sampled(plant, period, should_stop) : plant, controller), period),
          .idle_states = idle};
}

}  // namespace phleet::host::stability
