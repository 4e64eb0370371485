// What is behind a Session. A job validates its arguments against problem(), and then calls engine() once.
#pragma once

#include "host/api/access.hpp"
#include "host/engine/engine.hpp"

namespace phleet::host {

// The engine, for one job. Meanwhile the session refuses others, which would overwrite the engine's buffers.
class EngineLease {
 public:
  EngineLease(Engine& leased, bool& flag) : engine(leased), is_leased(flag) { is_leased = true; }
  ~EngineLease() { is_leased = false; }
  EngineLease(const EngineLease&) = delete;
  EngineLease& operator=(const EngineLease&) = delete;

  Engine& operator*() const { return engine; }
  Engine* operator->() const { return &engine; }

 private:
  Engine& engine;
  bool& is_leased;
};

class SessionState {
 public:
  SessionState(Controller controller, Options options)
      : its_controller(std::move(controller)), its_options(std::move(options)) {}

  const Controller& controller() const { return its_controller; }
  const Weights& weights() const { return Access::weights(its_controller); }
  const Options& options() const { return its_options; }
  // Refuses a problem that breaks the premises.
  const Problem& problem() const;

  // The only way to the engine, which the first call opens, on a device that suits that job. It has
  // weights() between jobs.
  EngineLease engine(const Workload& job);

  void replace_tensors(const Tensors& replacements);
  // Takes over the weights that a job has left in the engine.
  void keep_trained(const Controller& trained) { its_controller = trained; }

 private:
  void require_idle() const;

  Controller its_controller;  // owns the problem, so it must outlive the engine
  Options its_options;
  std::unique_ptr<Engine> its_engine;
  bool is_leased = false;
};

// With the evaluation integrator. With no starts, the unperturbed one.
std::vector<Run> evaluate_starts(Engine& engine, const Starts& starts, int steps);

}  // namespace phleet::host
