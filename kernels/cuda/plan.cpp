#include "kernels/cuda/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <phleet/errors.hpp>

#include "kernels/cuda/errors.hpp"
#include "kernels/tile/layout.hpp"

namespace phleet::kernels::cuda {
namespace {

// Larger chunks gain nothing, and their inputs and outputs are pinned on the host too.
constexpr double most_chunk_bytes = 256e6;
// A display's watchdog stops a kernel after 2 s on Windows, and after some more under X. And a caller can call a job
// off only between launches.
constexpr double short_launch_seconds = 0.25;
// Past so many nodes for each warp, a second block is worth its slower barriers: if the GPU has blocks to
// spare, and in any case. The latter keeps few tiles in flight, and so their hot areas in the cache.
constexpr int most_turns_if_idle = 3;
constexpr int most_turns = 8;

template <class Number>
Number ceil_div(Number a, Number b) {
  return (a + b - 1) / b;
}

// As few as give each warp of one block the same number of turns.
int warps_for(int nodes, int most) { return ceil_div(nodes, ceil_div(nodes, most)); }

// Whole warps of 128-bit loads, so that what follows stays aligned.
std::int64_t padded(std::size_t numbers) {
  return ceil_div<std::int64_t>(std::int64_t(numbers), warp_size) * warp_size;
}

double longest_launch_seconds(const Gpu& gpu, const BackendOptions& options) {
  return options.launch_seconds.value_or(gpu.has_watchdog || options.should_stop ? short_launch_seconds
                                                                                 : infinity<double>);
}

// A generous estimate of the cycles that a warp takes for one node's stage, on a full multiprocessor.
template <class Real>
double cycles_for_stage(const Model<Real>& model, const Job<Real>& job, const Gpu& gpu, bool is_compiled) {
  const double cycles_per_instruction = sizeof(Real) == sizeof(float) ? 16 : std::max(8 * gpu.f64_slowdown, 64.0);
  const Sizes& s = model.sizes;
  const double distances = model.body_tree.size + model.grid.buckets > 0 ? 100 : s.bodies + s.obstacles;
  const double of_loop = job.loop.instructions_of_stage * (is_compiled ? 3 : 60) * (model.sensing_range > 0 ? 4 : 1);
  return cycles_per_instruction * (500 + 10 * distances + of_loop) * (has_tape(job.task) ? 2 : 1);
}

template <class Real>
class Planner {
 public:
  Planner(const Model<Real>& flat, const Work<Real>& one, std::size_t extra_bytes, Gpu& device,
          CompiledKernels<Real>& kernels, const BackendOptions& chosen)
      : model(flat),
        work(one),
        gpu(device),
        compiled(kernels),
        options(chosen),
        nodes(flat.sizes.nodes),
        warps(warps_for(nodes, most_warps_for(one.job.loop))),
        tiles(std::max<std::int64_t>(ceil_div<std::int64_t>(one.batch.count, warp_size), 1)),
        tile_bytes(static_cast<double>((one.job.input_rows + one.job.output_rows) * cell + extra_bytes * warp_size)) {
    launch.model = model;
    launch.job = work.job;
    launch.batch = work.batch;
    launch.network_size = padded(work.network.size());
    launch.weights_size = launch.network_size + padded(work.links.size());
    launch.network_gradient_size = std::ssize(work.network_gradient);
    launch.gradient_size = launch.network_gradient_size + std::ssize(work.link_gradient);
  }

  Plan<Real> make(int members) {
    const double wanted_teams = static_cast<double>(tiles) * members;
    if (!try_block_team(wanted_teams)) use_grid_team(wanted_teams);
    const double teams = std::min({wanted_teams, std::floor(resident / blocks_per_team), teams_that_fit()});
    if (teams < 1) {
      throw RunError(fmt::format("this job needs {:.3g} GB on the GPU, and {:.3g} GB is free: {}",
                                 (weights_bytes() + team_bytes() + tile_bytes) / 1e9, gpu.memory / 1e9,
                                 explain(cudaErrorMemoryAllocation)));
    }
    plan.members = std::min(members, static_cast<int>(teams));
    plan.slots = static_cast<int>(std::min<std::int64_t>(tiles, static_cast<int>(teams) / plan.members));
    plan.grid.blocks = dim3(blocks_per_team, plan.members, plan.slots);
    plan.grid.threads = warps * warp_size;
    plan.grid.cooperative = blocks_per_team > 1;
    plan_launches();
    return plan;
  }

 private:
  static constexpr std::size_t cell = warp_size * sizeof(Real);

  double weights_bytes() const { return static_cast<double>(launch.weights_size * sizeof(Real)); }
  double team_bytes() const {
    return static_cast<double>(launch.workspace_cells * cell + launch.gradient_size * sizeof(Real));
  }
  // Any of them may be a member of its own.
  double teams_that_fit() const { return std::floor(gpu.memory / (weights_bytes() + team_bytes() + tile_bytes)); }

  // The sub-steps that a team gets through in one launch.
  double substeps_per_launch() const {
    const double turns = ceil_div(nodes, warps * blocks_per_team);
    const double cycles =
        turns * work.job.scheme.stages * cycles_for_stage(model, work.job, gpu, plan.kernel.is_compiled);
    return std::clamp(std::floor(longest_launch_seconds(gpu, options) * gpu.cycles_per_second / cycles), 1.0, 1e9);
  }

  void lay_out(TeamKind team, int blocks) {
    blocks_per_team = blocks;
    // Two blocks should fit in a multiprocessor's shared memory, with all else that they keep there.
    const auto group_cells = static_cast<int>(gpu.most_shared_bytes / 5 / cell);
    const int dimensions =
        model.is_crowd() || !plan.kernel.is_compiled ? max_dimensions : std::max(model.sizes.dimensions, 1);
    const TeamSize size{warps * blocks, warp_size,   false,
                        dimensions,     group_cells, static_cast<int>(substeps_per_launch())};
    const Layout& layout = launch.job.layout = plan_layout(model, work.job, size, options);
    plan.draw_layout = plan_draw(model.sizes, size.workers);
    launch.workspace_cells = std::max<std::int64_t>(layout.hot_size + layout.cold_size, plan.draw_layout.hot_size);
    plan.grid.shared_bytes = team == TeamKind::block ? layout.hot_size * cell : 0;
  }

  // The layout depends on it.
  void choose_kernel(TeamKind team, double wanted_teams) {
    const Job<Real>& job = work.job;
    const KernelChoice choice{job.task, team == TeamKind::block, gpu.architecture, CUDART_VERSION / 1000};
    const double stages =
        std::ceil(wanted_teams / gpu.multiprocessors) * job.steps * job.scheme.substeps * job.scheme.stages;
    const auto own = is_inspection(job.task) ? std::nullopt : compiled.kernel_for(*work.program, choice, stages);
    plan.kernel = own.value_or(interpreting_kernel<Real>(team));
    lay_out(team, 1);
    resident =
        gpu.resident_blocks(plan.kernel.function, plan.kernel.is_compiled, warps * warp_size, plan.grid.shared_bytes);
  }

  bool try_block_team(double wanted_teams) {
    const bool should_spread = nodes > most_turns_if_idle * warps && 2 * wanted_teams <= gpu.multiprocessors;
    if (model.is_crowd() || model.body_tree.size > 0 || should_spread) return false;
    lay_out(TeamKind::block, 1);
    if (plan.grid.shared_bytes > gpu.most_shared_bytes) return false;
    choose_kernel(TeamKind::block, wanted_teams);
    return true;
  }

  void use_grid_team(double wanted_teams) {
    choose_kernel(TeamKind::grid, wanted_teams);
    if (!gpu.launches_cooperatively) return;
    const double to_fill = std::floor(resident / std::max(std::min(wanted_teams, teams_that_fit()), 1.0));
    const double least = ceil_div(nodes, most_turns * warps);
    const double most = std::min(resident, static_cast<double>(ceil_div(nodes, warps)));
    lay_out(TeamKind::grid, static_cast<int>(std::min(std::max(to_fill, least), most)));
  }

  // A chunk is whole turns of the teams, so that none idles before the last. A horizon that is too long
  // for one launch takes several, and then each team has one tile.
  void plan_launches() {
    const Layout& layout = launch.job.layout;
    const double substeps = std::max(1.0, static_cast<double>(work.job.steps) * work.job.scheme.substeps);
    const double allowed = substeps_per_launch();
    const double teams = plan.teams();
    const double room = gpu.memory - plan.members * weights_bytes() - teams * team_bytes();
    const double turns = std::min(std::min(room, most_chunk_bytes) / tile_bytes / teams, allowed / substeps);
    plan.chunk_tiles = std::min(tiles, std::max<std::int64_t>(static_cast<std::int64_t>(turns), 1) * plan.slots);
    plan.passes_per_launch =
        substeps <= allowed ? layout.passes
                            : std::max(static_cast<int>(allowed) / (has_tape(work.job.task) ? layout.segment : 1), 1);
  }

  const Model<Real>& model;
  const Work<Real>& work;
  Gpu& gpu;
  CompiledKernels<Real>& compiled;
  const BackendOptions& options;
  int nodes;
  int warps;
  std::int64_t tiles;
  double tile_bytes;
  int blocks_per_team = 1;
  double resident = 0;  // blocks
  Plan<Real> plan;
  Launch<Real>& launch = plan.launch;
};

}  // namespace

template <class Real>
Plan<Real> make_plan(const Model<Real>& model, const Work<Real>& work, int members, std::size_t extra_bytes, Gpu& gpu,
                     CompiledKernels<Real>& compiled, const BackendOptions& options) {
  return Planner<Real>(model, work, extra_bytes, gpu, compiled, options).make(members);
}

std::int64_t samples_to_fill(const Sizes& sizes, const Gpu& gpu) {
  return std::int64_t{warp_size} * std::max(gpu.multiprocessors / ceil_div(sizes.nodes, most_warps), 1);
}

template Plan<float> make_plan(const Model<float>&, const Work<float>&, int, std::size_t, Gpu&, CompiledKernels<float>&,
                               const BackendOptions&);
template Plan<double> make_plan(const Model<double>&, const Work<double>&, int, std::size_t, Gpu&,
                                CompiledKernels<double>&, const BackendOptions&);

}  // namespace phleet::kernels::cuda
