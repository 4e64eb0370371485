// Weights as the library's named tensors.
#pragma once

#include <phleet/controller.hpp>

#include "host/weights/weights.hpp"

namespace phleet::host {

Tensors weight_tensors(const Problem& problem, const Weights& weights);
// Only the trained ones.
Tensors gradient_tensors(const Problem& problem, const Weights& gradient);

// Throws InputError, naming the tensor, unless each fits.
Weights replace_tensors(const Problem& problem, Weights weights, const Tensors& replacements);

}  // namespace phleet::host
