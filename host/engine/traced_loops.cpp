#include "host/engine/traced_loops.hpp"

#include <fmt/format.h>

#include <mutex>
#include <phleet/errors.hpp>
#include <set>

#include "host/compile/loop.hpp"
#include "host/engine/links.hpp"

namespace phleet::host {
namespace {

namespace abi = kernels::abi;

// The interpreter's time for one instruction, and how much of its time the two steps are worth.
constexpr double dispatch_seconds = 6e-9;
constexpr double seconds_to_search_cache = 0.002;
constexpr double seconds_to_compile = 0.25;

// A toolchain that has failed is not tried again by this process, and each cause is told once.
class Failures {
 public:
  static Failures& of_process() {
    static Failures all;
    return all;
  }

  std::string cause_for(const tracing::Toolchain& toolchain) {
    const std::scoped_lock lock(mutex);
    return causes[{toolchain.compiler, toolchain.cache}];
  }
  void note(const tracing::Toolchain& toolchain, const std::string& cause) {
    const std::scoped_lock lock(mutex);
    causes[{toolchain.compiler, toolchain.cache}] = cause;
  }
  bool is_news(const std::string& cause) {
    const std::scoped_lock lock(mutex);
    return told.insert(cause).second;
  }

 private:
  std::mutex mutex;
  std::map<std::pair<std::string, std::filesystem::path>, std::string> causes;
  std::set<std::string> told;
};

// The other terms could have equations that no block has.
template <class Real>
bool has_only_known_terms(const kernels::Model<Real>& model) {
  bool known = true;
  model.terms.for_each_used([&]<class Term>(const Term&) {
    known = known && (std::same_as<Term, kernels::Couplings<Real>> || std::same_as<Term, kernels::Bounds<Real>> ||
                      std::same_as<Term, kernels::CollisionPenalty<Real>>);
  });
  return known;
}

}  // namespace

CodeOptions CodeOptions::of_environment() {
  const char* const wish = std::getenv("PHLEET_COMPILE");
  const std::string word = wish != nullptr && *wish != 0 ? wish : "auto";
  if (word != "auto" && word != "always" && word != "never")
    throw InputError(fmt::format("PHLEET_COMPILE: is '{}'. Set it to auto, always or never, or unset it", word));
  return {Tracing::where_faster,
          word == "always"  ? Compiling::or_fail
          : word == "never" ? Compiling::never
                            : Compiling::when_it_pays,
          tracing::Toolchain::of_environment()};
}

template <class Real>
TracedLoops<Real>::TracedLoops(const Problem& source, const kernels::Model<Real>& flat, const LinkMap<Real>& link_map,
                               CodeOptions chosen, kernels::BackendOptions backend)
    : problem(source), model(flat), links(link_map), options(std::move(chosen)), session(std::move(backend)) {}

template <class Real>
const abi::Loop<Real>* TracedLoops<Real>::loop_for(abi::VectorUnit unit, bool with_adjoints, std::int64_t samples,
                                                   double stages) {
  std::optional<Traced>& slot = loops[with_adjoints ? 1 : 0];
  Traced& traced = slot ? *slot : slot.emplace(trace(with_adjoints));
  if (!traced.loop) return nullptr;
  // Like renting skis until they would have been paid for, this loses at most as much as the better choice costs.
  const double tiles = std::ceil(static_cast<double>(samples) * sizeof(Real) / unit.bytes);
  traced.interpreted_seconds += std::ceil(tiles / session.threads) * stages * traced.dispatches * dispatch_seconds;
  const bool pays = options.compiling != Compiling::when_it_pays || traced.interpreted_seconds > seconds_to_compile;
  const bool is_worth_a_search = !traced.has_searched_cache && traced.interpreted_seconds > seconds_to_search_cache;
  if (options.compiling != Compiling::never && !traced.is_settled && (pays || is_worth_a_search))
    compile(traced, unit, pays);
  return &*traced.loop;
}

template <class Real>
auto TracedLoops<Real>::trace(bool with_adjoints) const -> Traced {
  const bool is_faster = model.sizes.plant != kernels::PlantKind::point_masses;
  if (options.traces == Tracing::never || (options.traces == Tracing::where_faster && !is_faster)) return {};
  if (!has_only_known_terms(model)) return {};
  std::optional<tracing::TracedLoop<Real>> loop = tracing::trace_loop<Real>(problem, with_adjoints);
  if (!loop) return {};
  int total = loop->totals.begin;
  for (const int weight : loop->weight_of_total) {
    links.for_each_sum_of(weight, [&](int sum, int factor) { loop->shares.push_back({total, sum, factor}); });
    ++total;
  }
  const double dispatches = tracing::dispatches_of_stage(*loop);
  return {std::move(loop), dispatches};
}

template <class Real>
void TracedLoops<Real>::compile(Traced& traced, abi::VectorUnit unit, bool may_build) const {
  Failures& failures = Failures::of_process();
  std::string cause = failures.cause_for(options.toolchain);
  traced.has_searched_cache = true;
  try {
    const tracing::CSource source = tracing::print_c(*traced.loop, unit);
    traced.library = tracing::cached_library(options.toolchain, source);
    if (!traced.library && !may_build) return;
    if (!traced.library && !cause.empty()) throw tracing::CannotCompile(cause);
    if (!traced.library) traced.library = tracing::compiled_library(options.toolchain, source, session.should_stop);
    for (std::size_t k = 0; traced.library && k < traced.loop->kinds.size(); ++k) {
      std::vector<abi::Round>& rounds = traced.loop->kinds[k].rounds;
      for (std::size_t r = 0; r < rounds.size(); ++r)
        rounds[r].compiled =
            reinterpret_cast<abi::CompiledRound>(traced.library->function(tracing::name_of_round(k, r)));
    }
  } catch (const tracing::CannotCompile& error) {
    cause = error.what();
    failures.note(options.toolchain, cause);
    if (options.compiling == Compiling::or_fail) throw RunError("PHLEET_COMPILE is 'always', but " + cause);
    if (session.on_message && failures.is_news(cause))
      session.on_message("note: compiled, this job would give the same figures several times as fast, but " + cause);
  }
  traced.is_settled = true;
}

template class TracedLoops<float>;
template class TracedLoops<double>;

}  // namespace phleet::host
