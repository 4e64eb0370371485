// The seam between the back end, built once, and the kernels, built for each instruction set.
#pragma once

#include "kernels/abi/loop.hpp"
#include "kernels/cpu/crew.hpp"
#include "kernels/interface/job.hpp"
#include "kernels/interface/model.hpp"

namespace phleet::kernels {

// `narrow` is AVX2 on vectors of four numbers.
enum class InstructionSet : std::uint8_t { baseline, avx2, avx512, narrow };

// Every area is aligned to 64 bytes.
template <class Real>
struct TileCall {
  const Model<Real>* model;
  const Job<Real>* job;
  const Batch* batch;
  std::int64_t first;
  int samples;
  Real* hot;
  Real* cold;
  Real* input;
  Real* output;
  const Real* network;
  const Real* links;
  Real* network_gradient;
  Real* link_gradient;
  const abi::Loop<Real>* loop = nullptr;
  Seat seat{};
};

template <class Real>
struct TileRunner {
  int lanes;
  void (*draw)(const TileCall<Real>&);
  void (*run)(const TileCall<Real>&);
};

template <InstructionSet Set, class Real>
TileRunner<Real> general_runner();

template <class Real>
struct TracedRunner {
  abi::VectorUnit unit;
  void (*run)(const TileCall<Real>&);
};

template <InstructionSet Set, class Real>
TracedRunner<Real> traced_runner();

template <InstructionSet Set, class Real>
void run_rough_general(const TileCall<Real>& call);

// For problems with fixed_dimensions() > 0.
template <InstructionSet Set>
void run_fleet(const TileCall<float>& call);
template <InstructionSet Set>
void run_rough_fleet(const TileCall<float>& call);

}  // namespace phleet::kernels
