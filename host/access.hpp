// The way from the public types to what is behind them, for the command line and the tests.
#pragma once

#include "host/engine/engine.hpp"
#include "host/io/files.hpp"

namespace phleet::host {

struct Access {
  static const Problem& problem(const Controller& controller) { return *controller.problem().data; }
  static const Weights& weights(const Controller& controller) { return *controller.data; }
  static phleet::Problem wrap(Problem problem);
  static Controller wrap(const phleet::Problem& problem, Weights weights);
};

// From a problem file or a run folder.
Problem load_problem(const Path& path, const std::vector<std::string>& overrides, Premises premises);

// Also passes on what there is to warn of in the problem. The controller must outlive the engine.
std::unique_ptr<Engine> open_engine(const Controller& controller, const Options& options);

}  // namespace phleet::host
