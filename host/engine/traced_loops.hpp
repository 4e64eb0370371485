// The traced loops of one engine: each is traced when a job first needs it, and compiled once that pays.
// As compiled and interpreted code give the same bits, it does not matter to any result when that is.
#pragma once

#include "host/compile/code_cache.hpp"
#include "host/problem/problem.hpp"
#include "kernels/interface/backend.hpp"

namespace phleet::host {

// Which of the jobs that a traced loop can run go to it, and not to the hand-written kernels.
enum class Tracing : std::uint8_t { where_faster, always, never };
enum class Compiling : std::uint8_t {
  when_it_pays,
  at_once,
  or_fail,  // at once, and the interpreter will not do
  never
};

struct CodeOptions {
  // By PHLEET_COMPILE, and the toolchain's variables.
  static CodeOptions of_environment();

  Tracing traces{};
  Compiling compiling{};
  tracing::Toolchain toolchain{};
};

template <class Real>
class LinkMap;

template <class Real>
class TracedLoops {
 public:
  // The problem, the model and the map must outlive it.
  TracedLoops(const Problem& source, const kernels::Model<Real>& flat, const LinkMap<Real>& link_map,
              CodeOptions chosen, kernels::BackendOptions backend);

  // The loop for a job that takes `samples` through so many stages each; null if the hand-written kernels must run it.
  const kernels::abi::Loop<Real>* loop_for(kernels::abi::VectorUnit unit, bool with_adjoints, std::int64_t samples,
                                           double stages);

 private:
  struct Traced {
    std::optional<kernels::abi::Loop<Real>> loop;
    double dispatches = 0;  // of one stage
    double interpreted_seconds = 0;
    bool has_searched_cache = false;
    bool is_settled = false;  // compiled, or found not to compile
    std::unique_ptr<tracing::Library> library{};
  };

  Traced trace(bool with_adjoints) const;
  void compile(Traced& traced, kernels::abi::VectorUnit unit, bool may_build) const;

  const Problem& problem;
  const kernels::Model<Real>& model;
  const LinkMap<Real>& links;
  CodeOptions options;
  kernels::BackendOptions session;
  std::array<std::optional<Traced>, 2> loops;  // without and with adjoints
};

}  // namespace phleet::host
