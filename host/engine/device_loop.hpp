// The closed loop in one precision on one back end: what an engine and its learner share.
#pragma once

#include "host/engine/engine.hpp"
#include "host/engine/links.hpp"
#include "host/engine/tableau.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::host {

// One set of weights, as the kernels read it.
template <class Real>
struct LoopWeights {
  std::vector<Real> values;
  std::vector<Real> blocks;  // follows `values`, by the LinkMap
  bool banded_own_blocks = false;
};

template <class Real>
struct DeviceLoop {
  static constexpr Dtype dtype = sizeof(Real) == sizeof(float) ? Dtype::f32 : Dtype::f64;

  const Problem& problem;
  WeightLayout layout;
  kernels::FlatModel<Real> flat;
  LinkMap<Real> link_map;
  std::unique_ptr<kernels::Backend<Real>> backend;
  int threads = 1;
  LoopWeights<Real> weights;

  DeviceLoop(const Problem& source, BroadPhase broad_phase)
      : problem(source), layout(source), flat(flatten<Real>(source, broad_phase)), link_map(source, flat) {}
  DeviceLoop(const DeviceLoop&) = delete;
  DeviceLoop& operator=(const DeviceLoop&) = delete;
  ~DeviceLoop() = default;

  static Weights widened(const std::vector<Real>& values) { return {{values.begin(), values.end()}, dtype}; }

  LoopWeights<Real> narrowed(const Weights& from) const {
    LoopWeights<Real> result{{from.values.begin(), from.values.end()}, {}};
    link_map.assemble(result.values, result.blocks);
    // What is not trained keeps its structure.
    const auto is_fixed = [&](const char* name) { return !layout[name].trained; };
    result.banded_own_blocks = !result.blocks.empty() && is_fixed("J.local") && is_fixed("Rc.local") &&
                               is_fixed("Rc.pairs") && link_map.own_blocks_are_banded(result.blocks);
    return result;
  }

  std::int64_t state_rows() const {
    return std::int64_t{problem.node_count()} * (problem.controller.q + flat.model.sizes.n);
  }

  // Calls f(index in a closed-loop state, row in the kernels' state, what the kernels subtract).
  template <class F>
  void for_each_state(F&& f) const {
    const int q = problem.controller.q;
    for (int i = 0; i < problem.node_count(); ++i) {
      const Node& node = problem.nodes[i];
      const std::int64_t first_row = std::int64_t{i} * (q + flat.model.sizes.n);
      for (int r = 0; r < q; ++r) f(problem.states + i * q + r, first_row + r, 0.0);
      for (int r = 0; r < node.model->n; ++r) f(node.first_state + r, first_row + q + r, node.target[r]);
    }
  }

  // A start gets the controller's initial state.
  void write_state(const std::vector<double>& state, kernels::Column<Real> rows) const {
    for_each_state([&](int index, std::int64_t row, double target) {
      rows[row] = index < std::ssize(state) ? static_cast<Real>(state[index] - target) : flat.model.nominal[row];
    });
  }

  // The first `size` entries of a closed-loop state, or of a derivative, which has no target.
  std::vector<double> read_state(kernels::Column<const Real> rows, std::int64_t first_row, int size,
                                 bool derivative = false) const {
    std::vector<double> state(size);
    for_each_state([&](int index, std::int64_t row, double target) {
      if (index < size) state[index] = rows[first_row + row] + (derivative ? 0 : target);
    });
    return state;
  }

  // A job that reads a state and writes the figures. The samples' rows must outlive it.
  kernels::Work<Real> work(kernels::Task task, const Samples& samples, const Rollout& rollout) const {
    return work(task, samples, rollout, weights);
  }
  kernels::Work<Real> work(kernels::Task task, const Samples& samples, const Rollout& rollout,
                           const LoopWeights<Real>& with) const {
    kernels::Work<Real> work;
    work.job.task = task;
    work.job.scheme = make_scheme<Real>(rollout.integration, problem.step(),
                                        task == kernels::Task::loss && problem.loss.step_error_weight > 0);
    work.job.first_step = rollout.first_step;
    work.job.steps = rollout.steps;
    work.job.banded_own_blocks = with.banded_own_blocks;
    work.job.input_rows = state_rows();
    work.job.output_rows = kernels::figure_rows;
    work.batch = {samples.first, samples.count, std::ssize(samples.given), samples.draw};
    work.network = std::span(with.values).first(layout.network_size);
    work.links = with.blocks;
    work.fill = [this, given = samples.given](std::int64_t sample, kernels::Column<Real> rows) {
      write_state(given[sample], rows);
    };
    return work;
  }
};

template <class Real>
std::unique_ptr<Learner> make_learner(DeviceLoop<Real>& loop);
template <class Real>
std::unique_ptr<Cohort> make_cohort(DeviceLoop<Real>& loop, std::span<const Weights> members);

}  // namespace phleet::host
