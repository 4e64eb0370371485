#include "host/weights/tensors.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/text.hpp"

namespace phleet::host {

Tensors weight_tensors(const Problem& problem, const Weights& weights) {
  const WeightLayout layout(problem);
  Tensors tensors;
  for (const TensorPlace& place : layout.tensors) {
    const auto values = place.in(weights.values);
    tensors[place.name] = {place.shape, {values.begin(), values.end()}};
  }
  return tensors;
}

Weights replace_tensors(const Problem& problem, Weights weights, const Tensors& replacements) {
  const WeightLayout layout(problem);
  Names known;
  std::ranges::transform(layout.tensors, std::back_inserter(known), &TensorPlace::name);
  for (const auto& [name, tensor] : replacements) {
    if (std::ranges::count(known, name) == 0) {
      throw InputError(
          fmt::format("tensor '{}' has no place in this problem's controller.{}", name, suggest(name, known)));
    }
    const TensorPlace& place = layout[name];
    if (tensor.shape != place.shape || std::ssize(tensor.values) != place.size) {
      throw InputError(fmt::format(
          "tensor '{}' has the shape [{}] and {} values, but the problem needs [{}] and {}. Start from the one that "
          "the controller has",
          name, fmt::join(tensor.shape, ", "), tensor.values.size(), fmt::join(place.shape, ", "), place.size));
    }
    std::ranges::copy(tensor.values, place.in(weights.values).begin());
  }
  silence_missing_ports(problem, layout, weights.values);
  for (const auto& [name, tensor] : replacements) {
    const std::string fault = magnitude_fault(layout[name].in(weights.values));
    if (!fault.empty()) throw InputError(fmt::format("tensor '{}' {}. Mend that entry", name, fault));
  }
  weights.dtype = Dtype::f64;
  weights.provenance = {};
  return weights;
}

std::string format_tensors(const Tensors& tensors, const Metadata& metadata) {
  std::vector<TensorView> all;
  for (const auto& [name, tensor] : tensors) {
    const bool fits_f32 = std::ranges::all_of(tensor.values, [](double x) { return static_cast<float>(x) == x; });
    all.push_back({name, fits_f32 ? Dtype::f32 : Dtype::f64, tensor.shape, tensor.values});
  }
  return format_safetensors(all, metadata);
}

}  // namespace phleet::host
