// For work that changes the weights of an engine which outlives it.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// Returns work(). If that throws, the engine gets `own` back. No destructor does this, as a device may throw too.
template <class Work>
auto restoring_on_failure(Engine& engine, const Weights& own, Work&& work) {
  try {
    return work();
  } catch (...) {
    engine.set_weights(own);
    throw;
  }
}

// Returns work(), done with `other` in the engine. However it ends, the engine gets `own` back.
template <class Work>
auto with_other_weights(Engine& engine, const Weights& own, const Weights& other, Work&& work) {
  auto result = restoring_on_failure(engine, own, [&] {
    engine.set_weights(other);
    return work();
  });
  engine.set_weights(own);
  return result;
}

}  // namespace phleet::host
