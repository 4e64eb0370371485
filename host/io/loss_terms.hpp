// The terms of the loss, by their names in JSON. A checkpoint has them in this order, so a new one goes last.
#pragma once

#include <array>
#include <phleet/train.hpp>

#include "kernels/interface/job.hpp"

namespace phleet::host {

struct LossTerm {
  const char* name;
  double Loss::* value;
  int row;  // in a sample's results, or −1 if it depends on the weights alone
};

inline constexpr std::array loss_terms{
    LossTerm{"state", &Loss::state, kernels::LossRow::state},
    LossTerm{"control", &Loss::control, kernels::LossRow::control},
    LossTerm{"collision", &Loss::collision, kernels::LossRow::collision},
    LossTerm{"step_error", &Loss::step_error, kernels::LossRow::step_error},
    LossTerm{"smoothness", &Loss::smoothness, -1},
    LossTerm{"bounds", &Loss::bounds, kernels::LossRow::bounds},
    LossTerm{"custom", &Loss::custom, kernels::LossRow::custom},
};

}  // namespace phleet::host
