// Runs as a page draws them, thinned where a problem is too large to show whole.
#pragma once

#include "host/analysis/step_check.hpp"
#include "host/io/log.hpp"
#include "host/report/page.hpp"

namespace phleet::host {

class Scene {
 public:
  // Runs last `horizons` times the horizon. Of a large fleet, the bodies around node `focus` are shown.
  Scene(const Problem& source, int horizons, int focus);

  // What all runs share: times, bodies, targets, obstacles and links.
  Json stage() const;
  // Paths, closest approach, excursion and energy; with `signals`, states and inputs too. The steps are the check's.
  Json run(const StepCheck& check, const Scenario& scenario, const std::string& name, bool signals = false) const;
  const Names& notes() const { return thinned; }

 private:
  struct Signal {
    std::string group;
    int node;
    bool is_input;
    int index;
  };

  void choose_bodies(int focus);
  void choose_signals();
  std::vector<double> position(const std::vector<double>& state, int node, int first_state) const;

  const Problem& problem;
  int steps;
  int every;
  std::vector<int> bodies;
  std::vector<int> obstacles;
  std::vector<Signal> chosen_signals;
  Names thinned;
};

// The curves of sensitivity.csv: for each end step, one for each of a few epochs.
Json sensitivity_curves(const Log& log);

}  // namespace phleet::host
