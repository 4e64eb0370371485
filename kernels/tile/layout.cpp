#include "kernels/tile/layout.hpp"

#include <algorithm>
#include <bit>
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
int field_scratch(const Sizes& s, TeamSize team) {
  const int networks = team.is_simd ? networks_at_once(s) : 1;
  return 2 * (s.n + s.q) + s.m + 3 * s.width + networks * 2 * network_footprint(s.layer_memory, s.widest);
}

// A list of neighbours, and the network for one pair.
template <class Real>
int sensing_scratch(const Sensing<Real>& s) {
  return s.used ? s.listed_at_once + network_footprint(s.layer_memory, s.widest) : 0;
}

template <class Real>
void plan_crowd(Layout& layout, Area& hot, const Model<Real>& model, Task task, TeamSize team) {
  const Sizes& sizes = model.sizes;
  layout.sense_size = has_tape(task) ? SenseRow::count : SenseRow::forward_count;
  layout.senses = hot.add(model.sensing.used ? std::int64_t{sizes.bodies} * layout.sense_size : 0);
  if (model.grid.buckets == 0) return;
  layout.grid_reach = hot.add(2);
  layout.grid =
      hot.add(team.is_simd ? model.grid.numbers_on_cpu(sizes.bodies) : model.grid.numbers_on_gpu(sizes.bodies));
  if (!team.is_simd) return;
  layout.points = hot.add(spaced_out(sizes.bodies * model.grid.point_size));
  const int meeting_size = SenseRow::forward_count + (has_tape(task) ? pull_sums : force_sums);
  layout.meetings = hot.add(model.sensing.used ? spaced_out(sizes.bodies * meeting_size) : 0);
  layout.stamps = hot.add(std::int64_t{team.workers} * sizes.obstacles / team.lanes + 1);
}

// Only where the sums have fixed sizes, every stage has its signals on the tape, and a group stays in the cache.
template <class Real>
int link_group(const Model<Real>& model, const Job<Real>& job, TeamSize team) {
  const Sizes& sizes = model.sizes;
  const bool learns_links = job.task == Task::loss && model.link_gradient_size > 0 &&
                            (sizes.law == Law::shallow_energy || sizes.law == Law::deep_energy);
  const bool has_code =
      team.is_simd && team.workers == 1 && sizeof(Real) == sizeof(float) && GeneralShape(sizes).usual_ports > 0;
  if (!learns_links || !has_code || job.scheme.tick_substeps > 0) return 0;
  const unsigned stages_in_cache = sizes.nodes <= 48 ? 8 : sizes.nodes <= 128 ? 4 : 0;
  return static_cast<int>(std::bit_floor(stages_in_cache / job.scheme.stages));  // 0 if no sub-step fits
}

// A full tape if the budget allows; else the segment that makes frames and checkpoints least.
// Returns the tape's size.
std::int64_t plan_tape(Layout& layout, std::int64_t substeps, int stages, double budget_cells, int longest_pass) {
  const std::int64_t per_substep = std::int64_t{stages} * layout.frame_size + layout.inbox_size;
  const std::int64_t record_size = std::int64_t{layout.state_size} + layout.radio_size;
  std::int64_t segment = std::max<std::int64_t>(substeps, 1);
  if (static_cast<double>(substeps * per_substep) > budget_cells) {
    segment = std::llround(std::ceil(std::sqrt(static_cast<double>(substeps) * static_cast<double>(record_size) /
                                               static_cast<double>(per_substep))));
  }
  layout.segment = static_cast<int>(std::min<std::int64_t>(segment, longest_pass));
  if (layout.link_group > 0 && layout.segment < substeps) layout.segment += -layout.segment & (layout.link_group - 1);
  layout.checkpoints = layout.segment * per_substep + layout.state_size;
  layout.inboxes = layout.checkpoints - std::int64_t{layout.segment} * layout.inbox_size;
  const std::int64_t checkpoints = std::max<std::int64_t>(substeps - 1, 0) / layout.segment;
  layout.passes = static_cast<int>(2 * checkpoints + 1);
  return layout.checkpoints + checkpoints * record_size;
}

template <class Real>
void plan_hot_area(Layout& layout, const Model<Real>& model, const Job<Real>& job, TeamSize team, int fixed,
                   int workspace) {
  const Sizes& sizes = model.sizes;
  const GeneralShape shape(sizes);
  const std::int64_t nodes = sizes.nodes;
  const bool taped = has_tape(job.task);
  const auto cells_for = [&](std::int64_t numbers) { return (numbers + team.lanes - 1) / team.lanes; };
  Area hot;
  // Nothing that grows with the network may come before the boxes; see Tile::boxes().
  layout.aim = hot.add(job.task == Task::aim ? aim_memory_rows : 0);
  layout.boxes = hot.add(cells_for(std::int64_t{model.body_tree.size} * 2 * max_dimensions));
  // Signals are live going forward and pulls going backward. Without shared memory, the tape holds the signals.
  const int signals = job.rough || (taped && !team.has_shared_memory) ? 0 : shape.signals;
  layout.signals = layout.pulls = hot.add(nodes * std::max(signals, taped ? shape.pulls : 0));
  layout.group_pulls = hot.add(nodes * layout.link_group * job.scheme.stages * (sizes.q + sizes.m));
  layout.spread = hot.add(sizes.law == Law::deep_energy || sizes.law == Law::mlp ? nodes * sizes.inputs : 0);
  layout.places = hot.add(std::int64_t{sizes.bodies} * (fixed > 0 ? 2 * fixed + 1 : shape.places));
  layout.current = hot.add(std::int64_t{layout.state_size} * (taped || job.scheme.stages == 1 ? 1 : 2));
  plan_crowd(layout, hot, model, job.task, team);
  layout.scratch_per_worker = std::max({fixed > 0 ? 0 : field_scratch(sizes, team),
                                        team.is_simd ? draw_scratch(sizes) : 0, sensing_scratch(model.sensing)});
  layout.scratch = hot.add(std::int64_t{layout.scratch_per_worker} * team.workers);
  const bool stages_weights = team.has_shared_memory && fixed > 0;
  layout.staged_links =
      hot.add(stages_weights ? cells_for(std::int64_t{sizes.links} * sizes.q * (sizes.q + sizes.m)) : 0);
  layout.staged_slice = hot.add(stages_weights ? cells_for(nodes * sizes.width * (sizes.q + 2)) : 0);
  layout.workspace = hot.add(workspace);
  layout.hot_size = hot.size();
}

template <class Real>
void plan_world(Layout& layout, Area& cold, const Model<Real>& model, Task task, TeamSize team) {
  const Sizes& sizes = model.sizes;
  const std::int64_t nodes = sizes.nodes;
  const std::int64_t conditions = nodes * (ConditionRow::disturbance + sizes.p);
  layout.signals = cold.add(has_tape(task) ? 0 : nodes * GeneralShape(sizes).signals);
  layout.conditions = cold.add(conditions);
  layout.condition_pulls = cold.add(task == Task::aim ? conditions : 0);
  layout.invariants = cold.add(nodes * model.equations.invariants);
  layout.registers = cold.add(std::int64_t{team.workers} * model.equations.registers);
  layout.radio = cold.add(radio_size(model));
  layout.radio_size = cold.size() - layout.radio;
  layout.radio_pulls = cold.add(has_tape(task) ? layout.radio_size : 0);
  layout.inbox_size = sizes.channels * (sizes.q + sizes.m + 1);
}

}  // namespace

template <class Real>
int fixed_dimensions(const Model<Real>& model, Task task, const BackendOptions& options) {
  const Sizes& s = model.sizes;
  bool fits = s.plant == PlantKind::point_masses && s.law == Law::shallow_energy && s.q == s.n && s.width == s.n;
  model.terms.for_each_used([&](const auto& term) { fits = fits && term.in_fleet_kernels; });
  const bool available =
      sizeof(Real) == sizeof(float) && options.fixed_shapes && !is_inspection(task) && !model.is_crowd();
  return fits && available ? s.m : 0;
}

template <class Real>
Layout plan_layout(const Model<Real>& model, const Job<Real>& job, TeamSize team, const BackendOptions& options,
                   const abi::Loop<Real>* loop) {
  const GeneralShape shape(model.sizes);
  const std::int64_t nodes = model.sizes.nodes;
  const bool taped = has_tape(job.task);
  const int stages = job.scheme.stages;
  const std::int64_t substeps = std::int64_t{job.steps} * job.scheme.substeps;
  Layout layout;

  Area frame;
  frame.add(nodes * shape.state);
  layout.state_size = frame.size();
  frame.add(nodes * (loop != nullptr ? loop->arrays[abi::Role::kept].stride : shape.kept));
  layout.frame_signals = frame.add(nodes * (loop != nullptr ? loop->arrays[abi::Role::signals].stride : shape.signals));
  layout.frame_size = frame.size();

  layout.link_group = loop != nullptr ? 0 : link_group(model, job, team);
  plan_hot_area(layout, model, job, team, loop != nullptr ? 0 : fixed_dimensions(model, job.task, options),
                loop != nullptr ? loop->workspace : 0);

  Area cold;
  cold.add(std::int64_t{layout.state_size} * (stages == 1 ? 0 : stages - (taped ? 0 : 1)));
  layout.tally = cold.add(std::int64_t{team.workers} * tally_rows);
  if (job.task == Task::evaluate) {
    layout.harm = cold.add(nodes);
    layout.bends = cold.add(std::int64_t{model.sizes.bodies} * max_dimensions);
    layout.last_errors = cold.add(model.safety().has_bounds ? nodes * shape.n : 0);
  }
  const bool learns_sensing = job.task == Task::loss && model.sensing.gradient >= 0;
  layout.sensing_sums = cold.add(learns_sensing ? std::int64_t{team.workers} * model.sensing.size() : 0);
  if (job.rough) plan_world(layout, cold, model, job.task, team);
  layout.cold_size = layout.tape = cold.size();
  layout.passes = job.task == Task::evaluate ? static_cast<int>(substeps) + 1 : 1;
  if (taped)
    layout.cold_size += plan_tape(layout, substeps, stages, options.tape_budget / sizeof(Real), team.longest_pass);
  return layout;
}

Layout plan_draw(const Sizes& sizes, int workers) {
  Layout layout;
  layout.scratch_per_worker = draw_scratch(sizes);
  layout.hot_size = layout.scratch_per_worker * workers;
  return layout;
}

template int fixed_dimensions(const Model<float>&, Task, const BackendOptions&);
template int fixed_dimensions(const Model<double>&, Task, const BackendOptions&);
template Layout plan_layout(const Model<float>&, const Job<float>&, TeamSize, const BackendOptions&,
                            const abi::Loop<float>*);
template Layout plan_layout(const Model<double>&, const Job<double>&, TeamSize, const BackendOptions&,
                            const abi::Loop<double>*);

}  // namespace phleet::kernels
