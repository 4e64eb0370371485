#include "host/compile/loop.hpp"

#include <list>

#include "host/blocks/closed_loop.hpp"
#include "host/compile/rounds.hpp"

namespace phleet::host::tracing {
namespace {

using abi::Role;

// These keep a compiler's time to a few seconds.
constexpr std::size_t most_kinds = 16;
constexpr std::size_t most_instructions = 8000;

std::size_t length_of(const std::vector<abi::Round>& rounds) {
  std::size_t length = 0;
  for (const abi::Round& round : rounds) {
    length += round.for_node.instructions.size();
    for (const abi::Piece& piece : round.for_edges) length += piece.instructions.size();
  }
  return length;
}

template <class Real>
class LoopMaker {
 public:
  LoopMaker(const Problem& source, bool with_adjoints)
      : problem(source), blocks(source), options{with_adjoints, sizeof(Real) == 4, source.controller.q + source.n} {}

  std::optional<TracedLoop<Real>> make() {
    if (!sort_into_kinds()) return {};
    std::size_t length = 0;
    auto kind = loop.kinds.begin();
    for (NodeTrace& node : nodes) {
      kind->rounds = rounds_of(node, shared, options);
      length += length_of(kind++->rounds);
      if (length > most_instructions || trace.arrays.size() > abi::most_arrays) return {};
    }
    set_strides_of_kernels();
    add_numbers();
    if (!lay_out_workspace()) return {};
    for (const Edges* edges : trace.edge_sets) loop.edge_sets.push_back(edges->set);
    loop.arrays = trace.arrays;
    loop.numbers.assign(trace.numbers.begin(), trace.numbers.end());
    return std::move(loop);
  }

 private:
  bool sort_into_kinds() {
    for (int i = 0; i < problem.node_count(); ++i) {
      const NodeModel& model = *problem.nodes[i].model;
      const auto like = std::ranges::find_if(nodes, [&](const NodeTrace& node) { return node.is_kind_of(model); });
      const auto kind = static_cast<std::size_t>(std::distance(nodes.begin(), like));
      if (kind == most_kinds) return false;
      if (kind == nodes.size()) {
        blocks.trace(nodes.emplace_back(trace, model));
        loop.kinds.emplace_back();
      }
      loop.kinds[kind].nodes.push_back(i);
    }
    return true;
  }

  // The kernels lay out these records themselves.
  void set_strides_of_kernels() {
    for (const int array : {Role::state, Role::rate, Role::rate_adjoint, Role::state_adjoint})
      trace.arrays[array].stride = options.state_size;
    trace.arrays[Role::disturbance].stride = kernels::ConditionRow::disturbance + problem.p;
    trace.arrays[Role::factors].stride = problem.factors;
    trace.arrays[Role::effort].stride = trace.arrays[Role::effort_adjoint].stride = 1;
  }

  void add_numbers() {
    const std::size_t stride = trace.arrays[Role::numbers].stride;
    std::vector<double> numbers(problem.nodes.size() * stride);
    auto kind = loop.kinds.begin();
    for (const NodeTrace& node : nodes) {
      for (const int i : kind++->nodes) {
        for (std::size_t k = 0; k < std::min(stride, node.numbers.size()); ++k)
          numbers[i * stride + k] = node.numbers[k](*problem.nodes[i].model);
      }
    }
    for (const auto& [array, values] : {std::pair{Role::numbers, &numbers}, {Role::constants, &shared.constants}}) {
      trace.arrays[array].storage = abi::Storage::numbers;
      trace.arrays[array].first = trace.add_numbers(*values);
    }
  }

  // False if it would be too large.
  bool lay_out_workspace() {
    const std::int64_t count = problem.node_count();
    for (const int array : {Role::registers, Role::sums}) reserve(array, abi::batch_size);
    reserve(Role::effort_adjoint, 1);
    for (const int array : {Role::rate, Role::effort, Role::invariants, Role::factors, Role::targets})
      reserve(array, count);
    // With adjoints, the tape has the signals and what is kept.
    for (const int array : {Role::signals, Role::kept}) reserve(array, options.with_adjoints ? 0 : count);
    for (const int array : {Role::rate_adjoint, Role::state_adjoint, Role::sum_adjoints})
      reserve(array, options.with_adjoints ? count : 0);

    for (const auto& [weights, adjoints] : shared.adjoints) {
      if (trace.arrays[weights].slice_stride == 0) continue;
      reserve(adjoints.array, count);
      loop.slice_adjoints.push_back({adjoints.array, weights});
    }
    const std::int64_t totals = used;
    for (const auto& [weights, adjoints] : shared.adjoints) {
      if (trace.arrays[weights].slice_stride != 0) continue;
      reserve(adjoints.array, adjoints.edge_set ? trace.edge_sets[*adjoints.edge_set]->set.first.back() : count);
      if (used > most_lanes) return false;
      const abi::Array& from = trace.arrays[adjoints.array];
      const abi::Array& to = trace.arrays[weights];
      for (std::int64_t k = 0; from.first + k < used; ++k)
        loop.weight_of_total.push_back(static_cast<int>(to.first + k / from.stride * to.stride + k % from.stride));
    }
    loop.totals = {static_cast<int>(totals), static_cast<int>(used)};
    loop.workspace = static_cast<int>(used);
    return used <= most_lanes;
  }

  void reserve(int array, std::int64_t records) {
    trace.arrays[array].storage = abi::Storage::workspace;
    trace.arrays[array].first = used;
    used += records * trace.arrays[array].stride;
  }

  // Some megabytes. A network with more weights to learn than that would spend its time on moving their adjoints.
  static constexpr std::int64_t most_lanes = 1 << 16;

  const Problem& problem;
  ClosedLoop blocks;
  RoundOptions options;
  LoopTrace trace;
  std::list<NodeTrace> nodes;  // one of each kind
  SharedTables shared;
  TracedLoop<Real> loop;
  std::int64_t used = 0;
};

}  // namespace

template <class Real>
std::optional<TracedLoop<Real>> trace_loop(const Problem& problem, bool with_adjoints) {
  if (!ClosedLoop::covers(problem)) return {};
  try {
    return LoopMaker<Real>(problem, with_adjoints).make();
  } catch (const ExpressionGraph::TooLarge&) {
    return {};
  }
}

template <class Real>
double dispatches_of_stage(const abi::Loop<Real>& loop) {
  double count = 0;
  for (const abi::Kind& kind : loop.kinds) {
    const auto nodes = static_cast<double>(kind.nodes.size());
    for (const abi::Round& round : std::span(kind.rounds).subspan(1)) {
      auto of_node = static_cast<double>(round.for_node.instructions.size());
      for (const abi::Piece& piece : round.for_edges) {
        const std::vector<int>& first = loop.edge_sets[piece.edge_set].first;
        for (const int i : kind.nodes)
          of_node += (first[i + 1] - first[i]) / nodes * static_cast<double>(piece.instructions.size());
      }
      count += std::ceil(nodes / abi::batch_size) * of_node;
    }
  }
  return count;
}

template std::optional<TracedLoop<float>> trace_loop(const Problem&, bool);
template std::optional<TracedLoop<double>> trace_loop(const Problem&, bool);
template double dispatches_of_stage(const abi::Loop<float>&);
template double dispatches_of_stage(const abi::Loop<double>&);

}  // namespace phleet::host::tracing
