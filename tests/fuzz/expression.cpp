// Any text is refused with a column, or is an energy whose compiled programs give what its graph does.
#include <cmath>
#include <cstdlib>

#include "host/expressions/compiler.hpp"
#include "host/expressions/parser.hpp"
#include "host/expressions/ranges.hpp"
#include "kernels/numerics/operations.hpp"

using namespace phleet::host;

namespace {

// Returns the results.
std::vector<double> run(const CompiledForms& all, const phleet::kernels::Program& program,
                        std::vector<double> registers, const std::vector<double>& invariants) {
  registers.resize(all.registers);
  const auto read = [&](int operand) { return operand < 0 ? invariants.at(-1 - operand) : registers.at(operand); };
  for (int k = program.instructions.begin; k < program.instructions.end; ++k) {
    const auto& [operation, result, a, b] = all.instructions.at(k);
    registers.at(result) = phleet::kernels::apply(operation, read(a), read(b));
  }
  std::vector<double> results;
  for (int k = program.results.begin; k < program.results.end; ++k) results.push_back(read(all.operands.at(k)));
  return results;
}

void compare(const PlantForm& form) {
  CompiledForms all;
  all.add(form);
  std::vector<double> values(form.graph.size());
  const std::vector<double> errors{0.3, -1.7};
  const std::vector<double> targets{0.9, 2};
  for (int r = 0; r < 2; ++r) {
    values[form.errors[r].id] = errors[r];
    values[form.targets[r].id] = targets[r];
  }
  values[form.parameters[0].id] = 1.3;
  values[form.factors[0].id] = values[form.input_factor.id] = 1;
  form.graph.evaluate(values);

  std::vector<double> arguments{1.3};
  arguments.insert(arguments.end(), all.constants[0].begin(), all.constants[0].end());
  arguments.insert(arguments.end(), {targets[0], targets[1], 1, 1});
  const std::vector<double> got =
      run(all, all.forms[0].publish, errors, run(all, all.forms[0].invariants, arguments, {}));
  for (int r = 0; r < 2; ++r) {
    const double want = value_in(values, form.gradient[r]);
    if (got[r] != want && !(std::isnan(got[r]) && std::isnan(want))) std::abort();
  }
  std::vector<ValueRange> ranges(form.graph.size());
  find_ranges(form.graph, ranges);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  PlantForm form(2, {"k"});
  const std::map<std::string, Expression> meanings{
      {"x", form.state(0)}, {"θ", form.state(1)}, {"x_target", form.targets[0]}, {"k", form.parameter(0)}};
  const Vocabulary vocabulary{{"x", "θ", "x_target", "k"},
                              [&](const std::string& name, std::size_t, int) { return meanings.at(name); }};
  try {
    form.energy = parse_expression({bytes, size}, vocabulary, form.graph);
    form.interconnection = form.dissipation = {{form.energy, {}}, {{}, {}}};
    form.ports = form.disturbance_ports = {{{}, form.energy}};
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
