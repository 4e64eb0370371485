#include "host/expressions/compiler.hpp"

#include <algorithm>
#include <limits>

namespace phleet::host {
namespace {

Expressions joined(std::initializer_list<Expressions> lists) {
  Expressions all;
  for (const Expressions& list : lists) all.insert(all.end(), list.begin(), list.end());
  return all;
}

class FormCompiler {
 public:
  FormCompiler(const PlantForm& source, CompiledForms& target) : form(source), graph(source.graph), out(target) {}

  void compile() {
    const kernels::Registers at{static_cast<int>(form.errors.size()), static_cast<int>(form.inputs.size()),
                                static_cast<int>(form.disturbances.size())};
    Places given(graph.size(), nowhere);
    place(form.errors, at.error(), given);
    place(form.rate_pulls, at.rate_pull(), given);
    place(form.gradient_pulls, at.gradient_pull(), given);
    place(form.inputs, at.input(), given);
    place(form.output_pulls, at.output_pull(), given);
    place(form.disturbances, at.disturbance(), given);
    // What has been published need not be computed again.
    Places with_gradient = given;
    place(form.gradient, at.gradient(), with_gradient);

    kernels::Form& flat = out.forms.emplace_back();
    const Expressions pulls = joined({form.error_pulls, form.further_pulls});
    flat.energy = program({form.energy}, given, at.arguments());
    flat.publish = program(joined({form.gradient, form.outputs}), given, at.arguments());
    flat.rate = program(form.rates, with_gradient, at.arguments());
    flat.pull_input = program(form.input_pulls, given, at.arguments());
    flat.pull_state = program(form.error_pulls, with_gradient, at.arguments());
    flat.pull_further = program(pulls, with_gradient, at.arguments());
    compile_invariants(flat);
    out.instructions_of_stage =
        std::max(out.instructions_of_stage, flat.rate.instructions.end - flat.publish.instructions.begin);

    const std::vector<bool> read = graph.needed_for(pulls);
    out.pulls_read_disturbance |= std::ranges::any_of(form.disturbances, [&](Expression w) { return read[w.id]; });
  }

 private:
  // For each vertex, its operand.
  using Places = std::vector<int>;
  static constexpr int nowhere = std::numeric_limits<int>::min();

  void place(const Expressions& list, int first, Places& places) {
    for (const Expression x : list) {
      int& own = places[graph.vertex_of(x)];
      if (own == nowhere) own = first;
      ++first;
    }
  }

  void compile_invariants(kernels::Form& flat) {
    const std::vector<bool> needed = graph.needed_for(invariants);
    Expressions numbers = form.parameters;
    std::vector<double>& constants = out.constants.emplace_back();
    for (int id = 0; id < graph.size(); ++id) {
      if (!needed[id] || graph[id].kind != Vertex::Kind::number) continue;
      numbers.push_back({id});
      constants.push_back(graph[id].number);
    }
    flat.parameters = static_cast<int>(form.parameters.size());
    flat.numbers = static_cast<int>(numbers.size());
    const Expressions arguments = joined({numbers, form.targets, {form.input_factor}, form.factors});
    Places given(graph.size(), nowhere);
    place(arguments, 0, given);
    flat.invariants = emit(invariants, given, static_cast<int>(arguments.size()));
    out.invariants = std::max(out.invariants, static_cast<int>(invariants.size()));
  }

  // One that leaves to the invariants all that does not vary.
  kernels::Program program(Expressions results, Places places, int arguments) {
    for (Expression& result : results) result = {graph.vertex_of(result)};
    std::vector<bool> known(graph.size());
    for (int id = 0; id < graph.size(); ++id) known[id] = places[id] != nowhere || !graph[id].varies;
    const std::vector<bool> needed = graph.needed_for(results, known);
    for (int id = 0; id < graph.size(); ++id) {
      if (!needed[id] || graph[id].varies) continue;
      const auto [entry, is_new] = invariant_of.try_emplace(id, static_cast<int>(invariants.size()));
      if (is_new) invariants.push_back({id});
      places[id] = -1 - entry->second;
    }
    return emit(results, std::move(places), arguments);
  }

  // A register is free again after the last instruction that reads it.
  kernels::Program emit(const Expressions& results, Places places, int arguments) {
    std::vector<bool> known(graph.size());
    for (int id = 0; id < graph.size(); ++id) known[id] = places[id] != nowhere;
    const std::vector<bool> needed = graph.needed_for(results, known);
    std::vector<int> last_reader(graph.size());
    for (int id = 0; id < graph.size(); ++id) {
      if (needed[id] && !known[id]) last_reader[graph[id].a] = last_reader[graph[id].b] = id;
    }
    for (const Expression result : results) last_reader[result.id] = graph.size();

    kernels::Program emitted{{static_cast<int>(out.instructions.size())}, {static_cast<int>(out.operands.size())}};
    int registers = arguments;
    std::vector<int> free;
    for (int id = 0; id < graph.size(); ++id) {
      if (!needed[id] || known[id]) continue;
      const Vertex& vertex = graph[id];
      if (last_reader[vertex.a] == id && !known[vertex.a]) free.push_back(places[vertex.a]);
      if (last_reader[vertex.b] == id && !known[vertex.b] && vertex.b != vertex.a) free.push_back(places[vertex.b]);
      if (free.empty()) free.push_back(registers++);
      places[id] = free.back();
      free.pop_back();
      out.instructions.push_back({vertex.operation, places[id], places[vertex.a], places[vertex.b]});
    }
    for (const Expression result : results) out.operands.push_back(places[result.id]);
    emitted.instructions.end = static_cast<int>(out.instructions.size());
    emitted.results.end = static_cast<int>(out.operands.size());
    out.registers = std::max(out.registers, registers);
    return emitted;
  }

  const PlantForm& form;
  ExpressionGraph graph;  // it has all results already, and so does not grow
  CompiledForms& out;
  Expressions invariants;
  std::map<int, int> invariant_of;
};

}  // namespace

void CompiledForms::add(const PlantForm& form) { FormCompiler(form, *this).compile(); }

}  // namespace phleet::host
