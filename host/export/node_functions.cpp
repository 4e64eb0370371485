#include "host/export/node_functions.hpp"

#include <fmt/format.h>

namespace phleet::host {

using tracing::Values;

tracing::ModelBlock& NodeFunctions::Body::model(const tracing::Table& gains, bool moves) {
  node.declare_states(node.problem.controller.q);
  return block.emplace(node, gains, moves);
}

Values NodeFunctions::Body::argument(const std::string& array, int count) {
  Values all;
  for (int k = 0; k < count; ++k) {
    const Expression symbol = node.graph.symbol(true);
    arguments[symbol.id] = fmt::format("{}[{}]", array, k);
    all.emplace_back(node.graph, symbol);
  }
  return all;
}

NodeFunctions::NodeFunctions(const Problem& source, Spelling chosen, std::function<void(Body&)> traced,
                             std::vector<double> gains)
    : problem(source), spelling(std::move(chosen)), trace(std::move(traced)), factors(std::move(gains)) {
  factors.resize(problem.gains.size(), 1);
}

auto NodeFunctions::use_for(const NodeModel& model) -> Use {
  auto kind = std::ranges::find_if(kinds, [&](const Body& body) { return body.node.is_kind_of(model); });
  if (kind == kinds.end()) {
    kind = kinds.emplace(kind, loop, problem, model);
    trace(*kind);
    printed.push_back(print(*kind));
  }
  Use use{static_cast<int>(std::distance(kinds.begin(), kind)), {}};
  for (const auto& entry : kind->node.numbers) use.numbers.push_back(entry.second(model));
  for (const auto& [id, place] : kind->node.places) {
    if (place.view.role == kernels::abi::Role::links) use.numbers.push_back(factors[place.offset]);
  }
  return use;
}

std::string NodeFunctions::print(Body& body) const {
  using Role = kernels::abi::Role;
  tracing::NodeTrace& node = body.node;
  std::vector<Expressions> results;
  results.reserve(body.results.size());
  for (const auto& result : body.results) results.push_back(expressions_of(std::get<Values>(result), node.graph));

  CFunction function(spelling.precision);
  tracing::Substitution in_c(node.graph);
  int numbers = 0;
  const auto entry_of = [&](const std::string& array, int k) {
    return function.value(fmt::format("{}[{}]", array, k));
  };
  for (const auto& entry : node.numbers) in_c.set({entry.first}, entry_of(spelling.numbers, numbers++));
  for (const auto& [id, name] : body.arguments) in_c.set({id}, function.value(name));
  for (const auto& [id, place] : node.places) {
    const int role = place.view.role;
    const int r = place.offset - problem.controller.q;
    if (role == Role::links) in_c.set({id}, entry_of(spelling.numbers, numbers++));
    if (role == Role::nominal_targets) in_c.set({id}, entry_of(spelling.target, place.offset));
    if (role == Role::scalars) in_c.set({id}, function.value(spelling.time));
    if (role == Role::state && r >= 0)
      in_c.set({id},
               r < problem.n ? entry_of("x", r) - entry_of(spelling.target, r) : entry_of("memory", r - problem.n));
  }
  for (std::size_t k = 0; k < results.size(); ++k)
    function.give(std::get<0>(body.results[k]), std::get<1>(body.results[k]), in_c(results[k]));
  return function.body();
}

}  // namespace phleet::host
