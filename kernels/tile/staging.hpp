// Where a tile's weights are read. With fixed shapes and shared memory, that is from copies there: the
// links' for the whole call, and each node's W | b | readout for one time slice at a time.
#pragma once

#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
PHLEET_DEVICE const auto* link_weights(const T& t) {
  if constexpr (T::stages_weights) {
    return t.numbers_at(t.job.layout.staged_links);
  } else {
    return t.links;
  }
}

// The team must synchronise before it reads them.
template <class T>
PHLEET_DEVICE void stage_links(const T& t) {
  if constexpr (T::stages_weights) {
    auto* const staged = t.numbers_at(t.job.layout.staged_links);
    t.team.for_each_number(t.model.sizes.links * (t.shape.q * (t.shape.q + t.shape.m)),
                           [&](int entry) { staged[entry] = t.links[entry]; });
  }
}

// One node's part of the three tensors of a shallow energy.
template <class Place>
struct ShallowPlaces {
  Place weights;
  Place biases;
  Place readout;
};

// In the network's parameters, or in their gradient.
template <class T, class Real>
PHLEET_DEVICE ShallowPlaces<Real*> shallow_places(const T& t, Real* network, int slice, int i) {
  const std::int64_t row = std::int64_t{t.block(slice, i)} * t.shape.width;
  return {network + t.model.first_layer.weights + row * t.shape.q, network + t.model.first_layer.biases + row,
          network + t.model.readout + row};
}

template <class T>
PHLEET_DEVICE auto staged_places(const T& t, int i) {
  const int weights = t.shape.width * t.shape.q;
  auto* const first = t.numbers_at(t.job.layout.staged_slice) + i * (weights + 2 * t.shape.width);
  return ShallowPlaces<typename T::Real*>{first, first + weights, first + weights + t.shape.width};
}

template <class T>
PHLEET_DEVICE auto shallow_weights(const T& t, int slice, int i) {
  if constexpr (T::stages_weights) {
    return staged_places(t, i);
  } else {
    return shallow_places(t, t.network, slice, i);
  }
}

// Follows a run through the slices, and stages each as it comes. A worker stages what it alone reads.
template <class T>
class SliceCursor {
 public:
  PHLEET_DEVICE int slice_of(const T& t, int step) {
    const int slice = t.step(step).slice;
    if constexpr (T::stages_weights) {
      if (slice != staged) t.for_each_node([&](int i) { stage(t, slice, i); });
      staged = slice;
    }
    return slice;
  }

 private:
  PHLEET_DEVICE static void stage(const T& t, int slice, int i) {
    const auto weights = t.shape.width * t.shape.q;
    const auto both = weights + t.shape.width;
    t.team.gather(staged_places(t, i).weights, both + t.shape.width, [&](int entry) {
      const std::int64_t tensor = entry < weights ? t.model.first_layer.weights
                                  : entry < both  ? t.model.first_layer.biases
                                                  : t.model.readout;
      const int within = entry - (entry < weights ? 0 : entry < both ? int{weights} : int{both});
      return t.network + (tensor + within) +
             std::int64_t{t.block(slice, i)} * (entry < weights ? int{weights} : int{t.shape.width});
    });
  }

  int staged = -1;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
