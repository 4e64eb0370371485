// The part of the controller that users write themselves, and the limits:  a = clamp(drive(u, x, memory))
#pragma once

#include "host/blocks/model.hpp"

namespace phleet::host::tracing {

class DriveBlock {
 public:
  explicit DriveBlock(ModelBlock& own);

  struct Action {
    Values input;
    Values memory_rate;
  };
  Action act(const Values& command) const;
  // a⁰: the input under a command and a memory of 0.
  Values first_input() const;

  Values memory;

 private:
  Values input_of(ModelBlock& with, const Values& command) const;

  ModelBlock& model;
  ModelBlock at_start;  // as it was before anything was set in it
};

}  // namespace phleet::host::tracing
