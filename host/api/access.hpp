// The way from the public types to what is behind them.
#pragma once

#include <phleet/controller.hpp>

#include "host/weights/weights.hpp"

namespace phleet::host {

struct Access {
  static const Problem& unwrap(const phleet::Problem& problem) {
    if (!problem.data) throw InputError("this Problem is empty. Make it with Problem::load or Problem::parse");
    return *problem.data;
  }

  static const Weights& weights(const Controller& controller) { return *controller.data; }

  static phleet::Problem wrap(Problem problem) {
    phleet::Problem result;
    result.data = std::make_shared<const Problem>(std::move(problem));
    return result;
  }

  static Controller wrap(const phleet::Problem& problem, Weights weights) {
    Controller result;
    result.its_problem = problem;
    result.data = std::make_shared<const Weights>(std::move(weights));
    return result;
  }
};

}  // namespace phleet::host
