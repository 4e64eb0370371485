// Weights as the library's named tensors.
#pragma once

#include <phleet/controller.hpp>

#include "host/weights/weights.hpp"

namespace phleet::host {

Tensors weight_tensors(const Problem& problem, const Weights& weights);

// Throws InputError, naming the tensor, unless each fits.
Weights replace_tensors(const Problem& problem, Weights weights, const Tensors& replacements);

// As safetensors, each in F32 if that loses nothing.
std::string format_tensors(const Tensors& tensors, const Metadata& metadata);

}  // namespace phleet::host
