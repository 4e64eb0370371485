// The commands simulate and sensitivity, which follow single runs.
#include <fmt/format.h>

#include "host/analysis/sensitivity.hpp"
#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"
#include "host/io/csv.hpp"

namespace phleet::cli {
namespace {

host::Names trajectory_columns(const host::Problem& problem) {
  host::Names columns{"run", "step", "time"};
  const auto add = [&](const char* symbol, auto count_of) {
    for (int i = 0; i < problem.node_count(); ++i) {
      for (int r = 0; r < count_of(*problem.nodes[i].model); ++r)
        columns.push_back(fmt::format("{}{}_{}", symbol, i, r));
    }
  };
  add("x", [](const host::NodeModel& model) { return model.n; });
  add("xi", [&](const host::NodeModel&) { return problem.controller.q; });
  add("u", [](const host::NodeModel& model) { return model.ports.rows; });
  columns.emplace_back("energy");
  return columns;
}

void write_trajectories(host::Engine& engine, const std::vector<Run>& runs, int steps, host::AtomicFile& file) {
  const host::Problem& problem = engine.problem();
  file.write(host::csv_header(trajectory_columns(problem)));
  for (const Run& run : runs) {
    engine.trace(run.start, {problem.evaluation, steps}, 1, [&](host::Snapshot&& snapshot) {
      std::vector<double> row{static_cast<double>(run.sample), static_cast<double>(snapshot.step),
                              snapshot.step * problem.duration / problem.steps};
      std::ranges::copy(snapshot.state, std::back_inserter(row));
      for (std::ptrdiff_t i = 0; i < problem.node_count(); ++i) {
        std::copy_n(snapshot.input.begin() + i * problem.m, problem.nodes[i].model->ports.rows,
                    std::back_inserter(row));
      }
      row.push_back(snapshot.energy);
      file.write(host::csv_row(row));
    });
  }
  file.commit();
}

}  // namespace

int simulate_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  const Starts starts = load_starts(arguments, controller);
  const auto out = open_output(arguments.out);
  const std::vector<Run> runs = evaluate(controller, starts, arguments.duration, arguments.options);
  if (out) {
    write_trajectories(*host::open_engine(controller, arguments.options), runs,
                       arguments.duration ? problem.steps_in(*arguments.duration) : problem.steps, *out);
  }

  Json list = Json::array();
  std::vector<host::Names> rows{{"run", "cost", "closest", "time", "between", "contacts", "outcome"}};
  for (const Run& run : runs) {
    list.push_back(with_encounter({{"cost", run.cost},
                                   {"closest", run.closest},
                                   {"contacts", count_json(run.contacts)},
                                   {"final_state", run.final_state},
                                   {"diverged", run.diverged},
                                   {"time", run.time}},
                                  run.encounter));
    const char* safe = problem.has_distances() ? "collision-free" : "finite";
    rows.push_back({std::to_string(run.sample), figure(run.cost), figure(run.closest), figure(run.time),
                    describe(run.encounter), figure(run.contacts),
                    run.diverged         ? "diverged"
                    : run.collision_free ? safe
                                         : "collided"});
  }
  print_result(arguments, {{"runs", list}}, table(rows));
  return 0;
}

int sensitivity_command(const Arguments& arguments) {
  constexpr int most_rows = 20;
  const Controller controller = load_controller(arguments);
  const host::Problem& problem = host::Access::problem(controller);
  const Starts starts = load_starts(arguments, controller);
  if (starts.size() > 1)
    throw InputError(arguments.starts + ": has several starts, and sensitivity follows one run. Keep one row");
  const int end = arguments.end.value_or(problem.steps);
  const host::Sensitivity norms =
      host::sensitivity(*host::open_engine(controller, arguments.options), starts.empty() ? problem.start() : starts[0],
                        end, arguments.options);

  std::vector<host::Names> rows{{"k", "spectral", "frobenius"}};
  for (int k = 0; k < end; k += (end + most_rows - 1) / most_rows)
    rows.push_back({std::to_string(k), figure(norms.spectral[k]), figure(norms.frobenius[k])});
  rows.push_back({"least", figure(std::ranges::min(norms.spectral)), figure(std::ranges::min(norms.frobenius))});
  print_result(arguments, {{"spectral", norms.spectral}, {"frobenius", norms.frobenius}, {"end", end}},
               fmt::format("Norms of dz_{}/dz_k (--json gives every k)\n{}", end, table(rows)));
  return 0;
}

}  // namespace phleet::cli
