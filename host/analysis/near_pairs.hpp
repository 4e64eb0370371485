// Which pairs come near each other on the unperturbed run, and so are worth a search.
#pragma once

#include "host/engine/engine.hpp"

namespace phleet::host {

// The nearest first, and at most `most`. A large fleet leaves out those further than `cutoff`.
std::vector<Aim> near_pairs(Engine& engine, const Rollout& rollout, double cutoff, std::size_t most);

}  // namespace phleet::host
