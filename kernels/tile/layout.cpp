#include "kernels/tile/layout.hpp"

#include <algorithm>
#include <limits>
#include <phleet/errors.hpp>

#include "kernels/tile/shape.hpp"

namespace phleet::kernels {
namespace {

class Area {
 public:
  // Returns where they start.
  int add(std::int64_t cells) {
    if (used + cells > std::numeric_limits<int>::max()) {
      throw InputError(
          "one state of this network needs more than 2^31 numbers for each sample. Use fewer nodes or smaller layers");
    }
    used += cells;
    return static_cast<int>(used - cells);
  }
  int size() const { return static_cast<int>(used); }

 private:
  std::int64_t used = 0;
};

int draw_scratch(const Sizes& sizes) { return sizes.n + 3; }

// An upper bound on what any one node takes from its Scratch; dual numbers take two cells.
int field_scratch(const Sizes& s) { return 2 * (s.n + s.q) + s.m + 3 * s.width + 2 * (s.layer_memory + 3 * s.widest); }

// A full tape if the budget allows; else the segment that makes frames and checkpoints least.
void plan_tape(Layout& layout, std::int64_t substeps, int stages, double budget_cells) {
  const std::int64_t per_substep = std::int64_t{stages} * layout.frame_size;
  std::int64_t segment = std::max<std::int64_t>(substeps, 1);
  if (static_cast<double>(substeps * per_substep) > budget_cells) {
    segment = std::llround(
        std::ceil(std::sqrt(static_cast<double>(substeps) * layout.state_size / static_cast<double>(per_substep))));
  }
  layout.segment = static_cast<int>(segment);
  layout.checkpoints = segment * per_substep + layout.state_size;
  layout.tape_size = layout.checkpoints + std::max<std::int64_t>(substeps - 1, 0) / segment * layout.state_size;
}

}  // namespace

template <class Real>
int fixed_dimensions(const Model<Real>& model, Task task, const BackendOptions& options) {
  const bool available = sizeof(Real) == sizeof(float) && options.fixed_shapes && task != Task::probe;
  return available ? fleet_dimensions(model.sizes) : 0;
}

template <class Real>
Layout plan_layout(const Model<Real>& model, const Job<Real>& job, TeamSize team, const BackendOptions& options) {
  const Sizes& sizes = model.sizes;
  const GeneralShape shape(sizes);
  const std::int64_t nodes = sizes.nodes;
  const int fixed = fixed_dimensions(model, job.task, options);
  const bool taped = job.task != Task::evaluate && job.task != Task::probe;
  Layout layout;

  Area frame;
  frame.add(nodes * shape.state);
  layout.state_size = frame.size();
  frame.add(nodes * shape.kept);
  layout.frame_signals = frame.add(nodes * shape.signals);
  layout.frame_size = frame.size();
  if (taped)
    plan_tape(layout, std::int64_t{job.steps} * job.scheme.substeps, job.scheme.stages,
              options.tape_budget / sizeof(Real));

  Area exchange;
  layout.signals = exchange.add(taped && team.serial ? 0 : nodes * shape.signals);
  layout.pulls = exchange.add(taped ? nodes * shape.pulls : 0);
  layout.spread = exchange.add(sizes.law == Law::deep_energy || sizes.law == Law::mlp ? nodes * sizes.inputs : 0);
  layout.places = exchange.add(std::int64_t{sizes.bodies} * (fixed > 0 ? 2 * fixed + 1 : shape.places));
  layout.tally = exchange.add(std::int64_t{team.workers} * figure_rows);
  layout.aim = exchange.add(job.task == Task::aim ? aim_memory_rows : 0);
  layout.boxes = exchange.add((std::int64_t{model.body_tree.size} * 2 * max_dimensions + team.lanes - 1) / team.lanes);
  layout.exchange_size = exchange.size();

  Area own;
  const int stages = job.scheme.stages;
  const int slots = stages == 1 ? 0 : stages - (taped ? 0 : 1);
  layout.current = own.add(std::int64_t{layout.state_size} * (taped || stages == 1 ? 1 : 2));
  layout.slots = own.add(std::int64_t{layout.state_size} * slots);
  layout.scratch_per_worker = std::max(fixed > 0 ? 0 : field_scratch(sizes), team.serial ? draw_scratch(sizes) : 0);
  layout.scratch = own.add(std::int64_t{layout.scratch_per_worker} * team.workers);
  layout.own_size = own.size();
  return layout;
}

Layout plan_draw(const Sizes& sizes, int workers) {
  Layout layout;
  layout.scratch_per_worker = draw_scratch(sizes);
  layout.own_size = layout.scratch_per_worker * workers;
  return layout;
}

template int fixed_dimensions(const Model<float>&, Task, const BackendOptions&);
template int fixed_dimensions(const Model<double>&, Task, const BackendOptions&);
template Layout plan_layout(const Model<float>&, const Job<float>&, TeamSize, const BackendOptions&);
template Layout plan_layout(const Model<double>&, const Job<double>&, TeamSize, const BackendOptions&);

}  // namespace phleet::kernels
