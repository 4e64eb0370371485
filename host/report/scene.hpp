// Runs as a page draws them, thinned where a problem is too large to show whole.
#pragma once

#include "host/analysis/step_check.hpp"
#include "host/io/log.hpp"
#include "host/report/page.hpp"

namespace phleet::host {

class Scene {
 public:
  // Runs last so many horizons. Of a large fleet, the bodies around the closest approach of `focus` are shown.
  Scene(const Problem& source, int horizon_count, const Run& focus = {});

  // What all runs share: times, bodies, obstacles and links.
  Json stage() const;
  // Paths, targets, closest approach, excursion and energy; with `signals`, states and inputs too. The steps are the
  // check's.
  Json run(const StepCheck& check, const Scenario& scenario, const std::string& name, bool signals = false) const;
  const Names& notes() const { return thinned; }

 private:
  struct Signal {
    std::string group;
    int node;
    bool is_input;
    int index;
  };

  void choose_bodies(const Run& run);
  void choose_signals();
  // Those of a crowd that have not arrived at the horizon.
  std::vector<int> late_nodes(const StepCheck& check, const Scenario& scenario) const;
  std::vector<double> position(const std::vector<double>& state, int node, int first_state) const;

  const Problem& problem;
  int steps;
  int every = 1;
  double grain = 0;  // of packed paths; 0 for plain ones
  std::vector<int> bodies;
  std::vector<int> obstacles;
  std::vector<Signal> chosen_signals;
  Names thinned;
};

// The curves of sensitivity.csv: for each end step, one for each of a few epochs.
Json sensitivity_curves(const Log& log);

}  // namespace phleet::host
