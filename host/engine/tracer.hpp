// Runs seen point by point: their states, and what the kernels make of each. See Engine::trace.
#pragma once

#include "host/engine/device_loop.hpp"

namespace phleet::host {

template <class Real>
class Tracer {
 public:
  explicit Tracer(DeviceLoop<Real>& shared) : loop(shared) {}

  void trace_each(std::span<const Scenario> scenarios, const Rollout& rollout, int every,
                  const std::function<void(std::int64_t, Snapshot&&)>& use) {
    // Runs of several windows would hand over their points in turns.
    const std::int64_t together = rollout.steps <= window_steps(every) ? 32 : 1;
    for (std::int64_t first = 0; first < std::ssize(scenarios); first += together) {
      const auto group = scenarios.subspan(first, std::min(together, std::ssize(scenarios) - first));
      Records records = first_records(group);
      trace_group(group, records, rollout, every, true,
                  [&](std::int64_t member, Snapshot&& snapshot) { use(first + member, std::move(snapshot)); });
    }
  }

  void trace_on(const Scenario& scenario, std::vector<double>& radio, const Rollout& rollout, int every,
                const std::function<void(Snapshot&&)>& use) {
    Records records = first_records({&scenario, 1});
    std::ranges::copy(radio, records[0].begin() + loop.state_rows());
    trace_group({&scenario, 1}, records, rollout, every, radio.empty(),
                [&](std::int64_t, Snapshot&& at) { use(std::move(at)); });
    radio.assign(records[0].end() - (loop.record_rows() - loop.state_rows()), records[0].end());
  }

 private:
  using Records = std::vector<std::vector<Real>>;  // of each sample, as the kernels have them
  using UseSnapshot = std::function<void(std::int64_t sample, Snapshot&&)>;

  Records first_records(std::span<const Scenario> scenarios) const {
    Records records;
    for (const Scenario& scenario : scenarios)
      loop.write_state(scenario, {records.emplace_back(loop.record_rows()).data(), 1});
    return records;
  }

  std::int64_t window_steps(int every) const {
    constexpr std::int64_t window_rows = 1 << 16;
    return every * std::max<std::int64_t>(window_rows / loop.record_rows(), 1);
  }

  // A job whose input begins with records.
  kernels::Work<Real> resumed(kernels::Task task, std::span<const Scenario> scenarios, Rollout rollout,
                              const Records& records) const {
    rollout.shows_controller = true;
    kernels::Work<Real> work =
        loop.work(task, Samples::of(scenarios), rollout, std::ssize(records[0]) - loop.state_rows());
    work.job.resumes = true;
    work.fill = [&records, fill = work.fill](std::int64_t sample, kernels::Column<Real> rows) {
      fill(sample, rows);
      for (std::int64_t row = 0; row < std::ssize(records[sample]); ++row) rows[row] = records[sample][row];
    };
    return work;
  }

  // Goes in windows, so that memory does not grow with the length of the runs.
  void trace_group(std::span<const Scenario> scenarios, Records& records, const Rollout& rollout, int every,
                   bool may_begin, const UseSnapshot& use) {
    int done = 0;
    do {
      const Rollout window{rollout.integration,
                           static_cast<int>(std::min<std::int64_t>(window_steps(every), rollout.steps - done)),
                           rollout.first_step + done};
      for (std::vector<Real>& own : records) own.erase(own.begin(), own.end() - loop.record_rows());
      kernels::Work<Real> work = resumed(kernels::Task::evaluate, scenarios, window, records);
      work.job.begins = work.job.begins && may_begin && done == 0;
      loop.record(work.job, every);
      work.drain = [&](std::int64_t sample, kernels::Column<const Real> rows) {
        std::vector<Real>& own = records[sample];
        own.resize(work.job.output_rows - kernels::figure_rows);
        for (std::int64_t row = 0; row < std::ssize(own); ++row) own[row] = rows[kernels::figure_rows + row];
      };
      if (window.steps > 0 || (work.job.begins && loop.problem.has_lags())) loop.backend->run(work);
      probe(scenarios, records, window, every, done == 0 ? 0 : 1, use);
      done += window.steps;
    } while (done < rollout.steps);
  }

  void probe(std::span<const Scenario> scenarios, const Records& records, const Rollout& window, int every,
             int first_record, const UseSnapshot& use) {
    const std::int64_t inputs = std::int64_t{loop.problem.node_count()} * loop.problem.r;
    const std::int64_t energy_row = loop.state_rows() + inputs;
    const int shares = loop.flat.model.sizes.shares();
    const std::int64_t result_rows = energy_row + 2 + shares;
    const int size = loop.problem.closed_loop_states();
    kernels::Work<Real> work = resumed(kernels::Task::probe, scenarios, window, records);
    loop.record(work.job, every);
    work.job.output_rows = work.job.records * result_rows;
    work.drain = [&](std::int64_t sample, kernels::Column<const Real> rows) {
      for (int r = first_record; r < work.job.records; ++r) {
        Snapshot snapshot;
        snapshot.step = window.first_step + std::min(r * every, window.steps);
        snapshot.state = loop.read_state({records[sample].data(), 1}, r * loop.record_rows(), size, &scenarios[sample]);
        snapshot.rate = loop.read_state(rows, r * result_rows, size, nullptr);
        for (std::int64_t c = 0; c < inputs; ++c)
          snapshot.input.push_back(rows[r * result_rows + loop.state_rows() + c]);
        snapshot.energy = rows[r * result_rows + energy_row];
        snapshot.power = rows[r * result_rows + energy_row + 1];
        for (int k = 0; k < shares && loop.problem.has_bounds(); ++k)
          snapshot.shares.push_back(rows[r * result_rows + energy_row + 2 + k]);
        use(sample, std::move(snapshot));
      }
    };
    loop.backend->run(work);
  }

  DeviceLoop<Real>& loop;
};

}  // namespace phleet::host
