#include "host/engine/flatten_plant.hpp"

#include <algorithm>

#include "host/engine/flat_arrays.hpp"
#include "host/expressions/compiler.hpp"
#include "kernels/interface/flat_model.hpp"
#include "kernels/numerics/activation.hpp"

namespace phleet::host {
namespace {

using kernels::FlatModel;

// Q's diagonal and then the damping, if the node is a point mass however it was written; else nothing.
std::vector<double> point_mass_diagonals(const NodeModel& model, int d) {
  if (model.n != 2 * d || d > kernels::max_dimensions || !model.ridges.empty() ||
      model.disturbance_ports != model.ports)
    return {};
  std::array<std::vector<double>, 3> parts;
  for (int c = 0; c < d; ++c) {
    parts[0].push_back(model.quadratic(c, c));
    parts[1].push_back(model.quadratic(d + c, d + c));
    parts[2].push_back(model.dissipation(c, c));
  }
  NodeModel mass;
  make_point_mass(mass, parts[0], parts[1], parts[2]);
  if (mass.interconnection != model.interconnection || mass.dissipation != model.dissipation ||
      mass.ports != model.ports || mass.quadratic != model.quadratic || mass.position != model.position) {
    return {};
  }
  std::vector<double> all;
  for (const std::vector<double>& part : parts) append(all, part);
  return all;
}

// What the nodes' models share.
template <class Real>
struct ModelTables {
  std::vector<Real> constants;
  std::vector<kernels::Ridge<Real>> ridges;
  CompiledForms compiled;
  std::map<const PlantForm*, int> form_numbers;

  kernels::Node add(const NodeModel& model, int ports) {
    kernels::Node node;
    node.n = model.n;
    std::ranges::copy(model.position, node.position);
    node.matrices = append(constants, model.quadratic.entries);
    append(constants, model.structure().entries);
    append(constants, model.ports.entries);
    constants.resize(constants.size() + static_cast<std::size_t>(ports - model.ports.rows) * model.n);
    append(constants, model.dissipation.entries);
    append(constants, model.disturbance_ports.entries);
    node.ports = model.ports.rows;
    node.disturbances = model.disturbance_ports.rows;
    node.momenta = model.momenta;
    node.ridges.begin = count_of(ridges);
    for (const Ridge& ridge : model.ridges) {
      const auto at_offset = kernels::ridge_curve(ridge.shape, ridge.offset);
      ridges.push_back({ridge.shape, append(constants, ridge.direction), static_cast<Real>(ridge.gain),
                        static_cast<Real>(ridge.offset), static_cast<Real>(at_offset.value),
                        static_cast<Real>(at_offset.slope)});
    }
    node.ridges.end = count_of(ridges);
    if (!model.form) return node;
    const auto [entry, is_new] = form_numbers.try_emplace(model.form.get(), count_of(compiled.forms));
    if (is_new) compiled.add(*model.form);
    node.form = entry->second;
    node.numbers = append(constants, model.parameters);
    append(constants, compiled.constants[node.form]);
    return node;
  }
};

template <class Real>
void add_equations(const Problem& problem, CompiledForms compiled, FlatModel<Real>& flat) {
  kernels::Equations<Real>& equations = flat.model.equations;
  equations.registers = compiled.registers;
  equations.invariants = compiled.invariants;
  equations.instructions_of_stage = compiled.instructions_of_stage;
  equations.pulls_read_disturbance = compiled.pulls_read_disturbance;
  std::vector<Real> targets;
  for (const Node& node : problem.nodes) {
    append(targets, node.target);
    targets.resize(targets.size() + problem.n - node.model->n);
  }
  flat.keep(equations.targets, std::move(targets));
  flat.keep(equations.forms, std::move(compiled.forms));
  flat.keep(equations.instructions, std::move(compiled.instructions));
  flat.keep(equations.operands, std::move(compiled.operands));
}

}  // namespace

template <class Real>
void add_plant(const Problem& problem, FlatModel<Real>& flat) {
  kernels::Sizes& sizes = flat.model.sizes;
  sizes.nodes = problem.node_count();
  sizes.n = problem.n;
  sizes.m = problem.m;
  sizes.p = problem.p;
  sizes.factors = problem.factors;
  bool point_masses = true;
  flat.model.terms.for_each_used([&](const auto& term) { point_masses = point_masses && !term.reads_gradients; });

  ModelTables<Real> tables;
  std::vector<kernels::Node> nodes;
  std::vector<Real> diagonals;
  std::map<const NodeModel*, std::pair<kernels::Node, std::vector<double>>> known;
  for (const Node& node : problem.nodes) {
    const auto [entry, is_new] = known.try_emplace(node.model.get());
    if (is_new) entry->second = {tables.add(*node.model, problem.m), point_mass_diagonals(*node.model, problem.m)};
    const auto& [flat_node, own_diagonals] = entry->second;
    nodes.push_back(flat_node);
    append(diagonals, own_diagonals);
    point_masses = point_masses && !own_diagonals.empty();
  }
  sizes.plant = point_masses ? kernels::PlantKind::point_masses : kernels::PlantKind::general;
  if (problem.has_expressions) add_equations(problem, std::move(tables.compiled), flat);
  flat.keep(flat.model.nodes, std::move(nodes));
  flat.keep(flat.model.constants, std::move(tables.constants));
  flat.keep(flat.model.ridges, std::move(tables.ridges));
  flat.keep(flat.model.diagonals, std::move(diagonals));
}

template void add_plant(const Problem&, FlatModel<float>&);
template void add_plant(const Problem&, FlatModel<double>&);

}  // namespace phleet::host
