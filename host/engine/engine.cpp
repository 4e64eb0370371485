#include "host/engine/engine.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include "host/engine/device_loop.hpp"
#include "host/engine/precision.hpp"
#include "host/problem/limits.hpp"
#include "host/system/machine.hpp"
#include "host/system/ranks.hpp"

namespace phleet::host {
namespace {

using kernels::Column;
using kernels::figure_rows;
using kernels::Task;

template <class Real>
class TypedEngine final : public Engine {
 public:
  TypedEngine(const Problem& problem, bool cuda, kernels::BackendOptions options, BroadPhase broad_phase)
      : loop(problem, broad_phase) {
    options.host_memory = 0.9 * available_memory() / ranks::local_count();
    loop.threads = options.threads;
    loop.backend =
        cuda ? kernels::make_cuda_backend(loop.flat, options) : kernels::make_cpu_backend(loop.flat, options);
  }

  const Problem& problem() const override { return loop.problem; }
  std::string device() const override { return loop.backend->device(); }
  Precision precision() const override { return loop.dtype == Dtype::f64 ? Precision::f64 : Precision::f32; }
  std::string description() const override { return loop.backend->description(); }
  std::int64_t width() const override { return loop.backend->width(); }
  Weights weights() const override { return loop.widened(loop.weights.values); }
  void set_weights(const Weights& weights) override { loop.weights = loop.narrowed(weights); }
  std::unique_ptr<Learner> make_learner() override { return host::make_learner(loop); }
  std::unique_ptr<Cohort> make_cohort(std::span<const Weights> members) override {
    return host::make_cohort(loop, members);
  }

  void evaluate(const Samples& samples, const Rollout& rollout, bool with_states,
                const std::function<void(Evaluated&&)>& use) override {
    kernels::Work<Real> work = loop.work(Task::evaluate, samples, rollout);
    if (with_states) record(work.job, std::max(rollout.steps, 1));
    work.drain = [&](std::int64_t sample, Column<const Real> rows) {
      Evaluated run{kernels::read_outcome(rows, sample, loop.flat.model.safe_distance), {}, {}};
      if (with_states) {
        run.start = sample < std::ssize(samples.given) ? samples.given[sample]
                                                       : loop.read_state(rows, figure_rows, problem().states);
        run.final_state = loop.read_state(rows, work.job.output_rows - loop.state_rows(), problem().states);
      }
      use(std::move(run));
    };
    loop.backend->run(work);
  }

  kernels::Summary summarise(const Samples& samples, const Rollout& rollout) override {
    return loop.backend->summarise(loop.work(Task::evaluate, samples, rollout));
  }

  // Goes in windows, so that memory does not grow with the length of the run.
  void trace(const std::vector<double>& start, const Rollout& rollout, int every,
             const std::function<void(Snapshot&&)>& use) override {
    constexpr std::int64_t window_rows = 1 << 16;
    const std::int64_t window_steps = every * std::max<std::int64_t>(window_rows / loop.state_rows(), 1);
    std::vector<Real> states(loop.state_rows());
    loop.write_state(start, {states.data(), 1});
    int done = 0;
    do {
      const Rollout window{rollout.integration,
                           static_cast<int>(std::min<std::int64_t>(window_steps, rollout.steps - done)),
                           rollout.first_step + done};
      states.erase(states.begin(), states.end() - loop.state_rows());
      kernels::Work<Real> work = single(Task::evaluate, window, states);
      record(work.job, every);
      work.drain = [&](std::int64_t, Column<const Real> rows) {
        states.resize(work.job.output_rows - figure_rows);
        for (std::int64_t row = 0; row < std::ssize(states); ++row) states[row] = rows[figure_rows + row];
      };
      if (window.steps > 0) loop.backend->run(work);
      probe(states, window, every, done == 0 ? 0 : 1, use);
      done += window.steps;
    } while (done < rollout.steps);
  }

  std::vector<AimedDistance> aim(const Starts& starts, std::span<const Aim> aims, const Rollout& rollout) override {
    using Row = kernels::AimRow;
    kernels::Work<Real> work = loop.work(Task::aim, Samples::of(starts), rollout);
    work.job.input_rows += Row::count;
    work.job.output_rows += loop.state_rows();
    const auto origin = origin_of(problem());
    const auto obstacle_of = [&](std::int64_t sample) {
      return aims[sample][1] < 0 ? &problem().obstacles[-1 - aims[sample][1]] : nullptr;
    };
    work.fill = [&](std::int64_t sample, Column<Real> rows) {
      loop.write_state(starts[sample], rows);
      const Column<Real> choice{&rows[loop.state_rows()], rows.lanes};
      const Obstacle* obstacle = obstacle_of(sample);
      choice[Row::first] = static_cast<Real>(aims[sample][0]);
      choice[Row::second] = static_cast<Real>(std::max(aims[sample][1], -1));
      for (int c = 0; c < kernels::max_dimensions; ++c) {
        choice[Row::center + c] =
            obstacle != nullptr && c < problem().dimensions ? static_cast<Real>(obstacle->center[c] - origin.at(c)) : 0;
      }
    };
    std::vector<AimedDistance> results;
    work.drain = [&](std::int64_t sample, Column<const Real> rows) {
      const Obstacle* obstacle = obstacle_of(sample);
      results.push_back({rows[kernels::AimResultRow::distance] -
                             (obstacle != nullptr ? obstacle->radius - problem().safe_distance : 0),
                         loop.read_state(rows, figure_rows, problem().states, true)});
    };
    loop.backend->run(work);
    return results;
  }

  // Sample r pulls back the unit vector r, which gives row r.
  Matrix jacobian(const std::vector<double>& state, const Rollout& rollout) override {
    const int size = problem().closed_loop_states();
    kernels::Work<Real> work = loop.work(Task::pullback, {{}, 0, size}, rollout);
    work.batch.given = size;
    work.job.input_rows += loop.state_rows();
    work.job.output_rows += loop.state_rows();
    work.fill = [&](std::int64_t sample, Column<Real> rows) {
      loop.write_state(state, rows);
      loop.for_each_state(
          [&](int index, std::int64_t row, double) { rows[loop.state_rows() + row] = index == sample ? 1 : 0; });
    };
    Matrix result(size, size);
    work.drain = [&](std::int64_t sample, Column<const Real> rows) {
      std::ranges::copy(loop.read_state(rows, figure_rows, size, true), &result(static_cast<int>(sample), 0));
    };
    loop.backend->run(work);
    return result;
  }

  void multiply(Matrix& left, const Matrix& right) override {
    loop.backend->multiply(left.entries, right.entries, left.rows);
  }

 private:
  void record(kernels::Job<Real>& job, int every) const {
    job.record_every = every;
    job.records = 1 + (job.steps + every - 1) / every;
    job.output_rows += job.records * loop.state_rows();
  }

  // A job on one sample, whose input is given as the kernels have it.
  kernels::Work<Real> single(Task task, const Rollout& rollout, const std::vector<Real>& input) const {
    kernels::Work<Real> work = loop.work(task, {{}, 0, 1}, rollout);
    work.batch.given = 1;
    work.job.input_rows = std::ssize(input);
    work.fill = [&input](std::int64_t, Column<Real> rows) {
      for (std::int64_t row = 0; row < std::ssize(input); ++row) rows[row] = input[row];
    };
    return work;
  }

  void probe(const std::vector<Real>& states, const Rollout& window, int every, int first_record,
             const std::function<void(Snapshot&&)>& use) {
    const std::int64_t inputs = std::int64_t{problem().node_count()} * problem().m;
    const std::int64_t record_rows = loop.state_rows() + inputs + 2;
    const int size = problem().closed_loop_states();
    kernels::Work<Real> work = single(Task::probe, window, states);
    record(work.job, every);
    work.job.output_rows = work.job.records * record_rows;
    work.drain = [&](std::int64_t, Column<const Real> rows) {
      for (int r = first_record; r < work.job.records; ++r) {
        Snapshot snapshot;
        snapshot.step = window.first_step + std::min(r * every, window.steps);
        snapshot.state = loop.read_state({states.data(), 1}, r * loop.state_rows(), size);
        snapshot.rate = loop.read_state(rows, r * record_rows, size, true);
        for (std::int64_t c = 0; c < inputs; ++c)
          snapshot.input.push_back(rows[r * record_rows + loop.state_rows() + c]);
        snapshot.energy = rows[(r + 1) * record_rows - 2];
        snapshot.power = rows[(r + 1) * record_rows - 1];
        use(std::move(snapshot));
      }
    };
    loop.backend->run(work);
  }

  DeviceLoop<Real> loop;
};

// mpirun may have bound this rank to its own cores, or left all ranks free to use all of them.
int default_threads() {
  const int fair_share = static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)) / ranks::local_count();
  return std::clamp(fair_share, 1, available_cores());
}

Precision choose_precision(const Problem& problem, const Weights& weights, const Options& options,
                           const Workload& workload) {
  const auto say = [&](const std::string& message) {
    if (options.on_message) options.on_message(message);
  };
  const std::string shortfall = f32_shortfall(problem);
  const Precision given =
      options.precision == Precision::automatic ? workload.begun_in.value_or(Precision::automatic) : options.precision;
  if (given == Precision::f32 && !shortfall.empty()) say(fmt::format("warning: {}. Use --precision f64", shortfall));
  if (given == Precision::f32 && precision_of(weights) == Precision::f64)
    say("note: these weights were trained in f64, and are rounded to f32 here");
  if (given != Precision::automatic) return given;
  if (precision_of(weights) == Precision::f64) {
    say("precision: f64, as these weights were trained in it");
  } else if (!shortfall.empty()) {
    say(fmt::format("precision: f64, as {}", shortfall));
  } else {
    return Precision::f32;
  }
  return Precision::f64;
}

}  // namespace

std::unique_ptr<Engine> make_engine(const Problem& problem, const Weights& weights, const Options& options,
                                    const Tuning& tuning, const Workload& workload) {
  if (options.threads < 0 || options.threads > limits::threads) {
    throw InputError("--threads: must be from 1 to " + std::to_string(limits::threads));
  }
  if (!(options.tape_megabytes >= 0)) throw InputError("--tape-megabytes: must be 0 or more");
  kernels::BackendOptions chosen;
  chosen.threads = options.threads > 0 ? options.threads : default_threads();
  chosen.local_rank = ranks::local_index();
  chosen.local_ranks = ranks::local_count();
  chosen.on_message = options.on_message;
  chosen.tape_budget = 1e6 * options.tape_megabytes;
  chosen.fixed_shapes = tuning.fixed_shapes;
  const char* wanted_set = std::getenv("PHLEET_ISA");
  chosen.instruction_set =
      tuning.instruction_set.empty() && wanted_set != nullptr ? wanted_set : tuning.instruction_set;

  const DeviceChoice wish =
      options.device == Device::automatic ? choose_device(workload) : DeviceChoice{options.device, {}};
  const std::string obstacle = wish.device == Device::cpu ? "" : kernels::cuda_obstacle(chosen);
  if (options.device == Device::cuda && !obstacle.empty())
    throw RunError("--device cuda: " + obstacle + "; or use --device cpu");
  const bool cuda = wish.device != Device::cpu && obstacle.empty();

  require_memory(16 * static_cast<double>(weights.values.size()), "the controller's weights");
  std::unique_ptr<Engine> engine;
  if (choose_precision(problem, weights, options, workload) == Precision::f32) {
    engine = std::make_unique<TypedEngine<float>>(problem, cuda, chosen, tuning.broad_phase);
  } else {
    engine = std::make_unique<TypedEngine<double>>(problem, cuda, chosen, tuning.broad_phase);
  }
  engine->set_weights(weights);
  if (options.on_message && options.device == Device::automatic) {
    options.on_message("device: " + engine->description() +
                       (obstacle.empty() ? ", as " + wish.reason : ", as there is no GPU to use: " + obstacle));
  }
  return engine;
}

Encounter to_encounter(const Aim& aim) { return {aim[0], std::max(aim[1], -1), aim[1] < 0 ? -1 - aim[1] : -1}; }

Run to_run(const Problem& problem, const Integration& integration, Evaluated evaluated) {
  const kernels::Outcome& outcome = evaluated.outcome;
  Run run{outcome.diverged ? NAN : outcome.cost, NAN, NAN, NAN};
  if (problem.has_distances() && !outcome.diverged) {
    run.closest = outcome.closest;
    run.contacts = outcome.contacts;
    run.time = outcome.time * problem.step() / integration.substeps;
    run.encounter = to_encounter({outcome.first, outcome.second});
  }
  run.diverged = outcome.diverged;
  run.collision_free = !outcome.diverged && !outcome.collided;
  run.sample = outcome.sample;
  run.start = std::move(evaluated.start);
  run.final_state = std::move(evaluated.final_state);
  run.accuracy.substeps = integration.substeps;
  return run;
}

}  // namespace phleet::host
