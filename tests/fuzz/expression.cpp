// Any text is refused with a column, or is an energy that keeps its value when a block traces it.
#include <cmath>
#include <cstdlib>

#include "host/expressions/model_form.hpp"
#include "host/expressions/parser.hpp"
#include "host/expressions/ranges.hpp"
#include "host/graph/value.hpp"

using namespace phleet::host;

namespace {

void compare(const ModelForm& form) {
  const std::vector<std::pair<Expression, double>> arguments{{form.errors[0], 0.3},     {form.errors[1], -1.7},
                                                             {form.targets[0], 0.9},    {form.targets[1], 2},
                                                             {form.parameters[0], 1.3}, {form.factors[0], 1}};
  ExpressionGraph traced(ExpressionGraph::most_traced_vertices);
  tracing::Substitution substitution(form.graph);
  std::vector<double> written(form.graph.size());
  std::vector<double> copied(1);
  for (const auto& [symbol, value] : arguments) {
    substitution.set(symbol, {traced, traced.symbol(form.graph[symbol.id].varies)});
    copied.push_back(written[symbol.id] = value);
  }
  substitution.run(form.written_vertices);
  const Expression energy = substitution(form.energy).in(traced);
  copied.resize(traced.size());
  form.graph.evaluate(written);
  traced.evaluate(copied);
  const double want = value_in(written, form.energy);
  if (std::isfinite(want) && value_in(copied, energy) != want) std::abort();

  std::vector<ValueRange> ranges(form.graph.size());
  find_ranges(form.graph, ranges);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  ModelForm form;
  form.plant = ModelForm::Plant::energy;
  form.parameters = form.new_symbols(1, false);
  form.factors = form.new_symbols(1, false);
  form.targets = form.new_symbols(2, false);
  form.errors = form.new_symbols(2, true);
  form.shifts.resize(2);
  const std::map<std::string, Expression> meanings{
      {"x", form.state(0)}, {"θ", form.state(1)}, {"x_target", form.targets[0]}, {"k", form.parameter(0)}};
  const Vocabulary vocabulary{{"x", "θ", "x_target", "k"},
                              [&](const std::string& name, std::size_t, int) { return meanings.at(name); }};
  try {
    form.energy = parse_expression({bytes, size}, vocabulary, form.graph);
    form.interconnection = form.dissipation = {{form.energy, {}}, {{}, {}}};
    form.ports = form.disturbance_ports = {{{}, form.energy}};
    form.derive_gradient();
    form.inputs = form.disturbances = form.new_symbols(1, true);
    form.derive();
  } catch (const ExpressionFault& fault) {
    if (fault.column < 1 || fault.column > size + 1) std::abort();
    return 0;
  } catch (const ExpressionGraph::TooLarge&) {
    return 0;
  }
  compare(form);
  return 0;
}
