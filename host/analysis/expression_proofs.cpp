#include "host/analysis/expression_proofs.hpp"

#include <algorithm>

#include "host/expressions/growth.hpp"
#include "host/expressions/model_form.hpp"
#include "host/expressions/ranges.hpp"
#include "host/problem/spectrum.hpp"

namespace phleet::host {
namespace {

// For any errors and any target, so that a scenario's is covered too.
std::vector<ValueRange> ranges_of(const NodeModel& model, const ExpressionGraph& graph, int vertices) {
  const ModelForm& form = *model.form;
  std::vector<ValueRange> ranges(vertices);
  for (std::size_t k = 0; k < form.parameters.size(); ++k) {
    const double spread = model.spread[form.factor_slots[k]];
    ranges[form.parameters[k].id] = {model.parameters[k], model.parameters[k]};
    ranges[form.factors[k].id] = {1 - spread, 1 + spread};
  }
  for (std::size_t k = 0; k < form.uncertain.size(); ++k) {
    const auto& [name, range, nominal] = model.uncertain_at(k);
    ranges[form.uncertain[k].id] = {std::min(range.low, nominal), std::max(range.high, nominal)};
  }
  for (std::size_t k = 0; k < form.signals.size(); ++k) {
    const auto [low, high] = std::ranges::minmax(model.signals[k].values);
    ranges[form.signals[k].id] = {low, high};
  }
  for (int r = 0; r < model.n; ++r) {
    ranges[form.targets[r].id] = {-limits::magnitude, limits::magnitude};
    ranges[form.errors[r].id].grows.set(r);
  }
  find_ranges(graph, ranges);
  return ranges;
}

bool are_defined(const ExpressionRows& rows, const std::vector<ValueRange>& ranges) {
  return std::ranges::all_of(rows, [&](const Expressions& row) {
    return std::ranges::all_of(row, [&](Expression entry) { return ranges[entry.id].is_defined; });
  });
}

// A lower bound on the eigenvalues of every symmetric matrix with entries in these ranges, scaled to a unit diagonal.
double least_scaled_eigenvalue(const ExpressionRows& rows, const std::vector<ValueRange>& ranges) {
  const int n = static_cast<int>(rows.size());
  std::vector<double> roots(n);
  for (int r = 0; r < n; ++r) roots[r] = std::sqrt(range_in(ranges, rows[r][r]).low);
  Matrix worst(n, n);  // each entry as large as it gets, and against the diagonal
  Matrix middle(n, n);
  double widest_row = 0;
  for (int r = 0; r < n; ++r) {
    if (std::isnan(roots[r]) || !are_defined({rows[r]}, ranges)) return -1;
    worst(r, r) = middle(r, r) = roots[r] > 0 ? 1 : 0;
    double row = 0;
    for (int c = 0; c < n; ++c) {
      const ValueRange entry = range_in(ranges, rows[r][c]);
      if (c == r || entry.largest() == 0) continue;
      const double unit = roots[r] * roots[c];
      if (!(entry.largest() < 2 * unit)) return -1;
      worst(r, c) = -entry.largest() / unit;
      middle(r, c) = (entry.low + entry.high) / 2 / unit;
      row += (entry.high - entry.low) / 2 / unit;
    }
    widest_row = std::max(widest_row, row);
  }
  return std::max(least_eigenvalue(worst), least_eigenvalue(middle) - widest_row);
}

bool is_mirrored(const ExpressionRows& rows, bool is_skew) {
  for (std::size_t r = 0; r < rows.size(); ++r) {
    for (std::size_t c = 0; c <= r; ++c) {
      if (rows[r][c] != (is_skew ? -rows[c][r] : rows[c][r])) return false;
    }
  }
  return true;
}

// Whether any of these operations has a varying part in the result.
bool has_any(const ExpressionGraph& graph, Expression result, std::initializer_list<Operation> operations) {
  const std::vector<bool> needed = graph.needed_for({result});
  for (int id = 0; id < graph.size(); ++id) {
    if (needed[id] && graph[id].varies &&
        std::ranges::any_of(operations, [&](Operation one) { return graph[id].is(one); }))
      return true;
  }
  return false;
}

// Whether V, less its bounded terms, curves upward everywhere by at least some amount.
bool is_strongly_convex(const NodeModel& model) {
  constexpr int most_states = 32;
  if (model.n > most_states) return false;
  const ModelForm& form = *model.form;
  ExpressionGraph graph = form.graph;
  const std::vector<ValueRange> ranges = ranges_of(model, graph, form.written_vertices);
  if (!ranges[form.energy.id].is_defined) return false;
  try {
    Expression rest;
    int visits = 0;
    for (Expressions left{form.energy}; !left.empty();) {
      const Expression term = left.back();
      const Vertex vertex = graph[term.id];
      left.pop_back();
      if (ranges[term.id].is_bounded()) continue;
      if ((vertex.is(Operation::add) || vertex.is(Operation::subtract)) && ++visits < form.written_vertices) {
        left.push_back({vertex.a, term.is_negated});
        left.push_back({vertex.b, term.is_negated != vertex.is(Operation::subtract)});
      } else {
        rest = graph.sum(rest, term);
      }
    }
    // A kink may bend downward.
    using enum Operation;
    if (has_any(graph, rest, {abs, minimum, maximum, norm, less, sign, floor, atan2})) return false;
    ExpressionRows hessian;
    for (const Expression slope : graph.gradient(rest, form.errors))
      hessian.push_back(graph.gradient(slope, form.errors));
    return least_scaled_eigenvalue(hessian, ranges_of(model, graph, graph.size())) > 1e-12;
  } catch (const ExpressionGraph::TooLarge&) {
    return false;
  }
}

ValueRange energy_range(const NodeModel& model) {
  const ValueRange range =
      range_in(ranges_of(model, model.form->graph, model.form->written_vertices), model.form->energy);
  return range.is_defined ? range : ValueRange{};
}

}  // namespace

std::string key_not_proven_defined(const NodeModel& model) {
  const ModelForm& form = *model.form;
  const std::vector<ValueRange> ranges = ranges_of(model, form.graph, form.written_vertices);
  const ExpressionRows energy{{form.energy}, form.gradient};
  for (const auto& [key, rows] : {std::pair{"energy", &energy},
                                  {"interconnection", &form.interconnection},
                                  {"dissipation", &form.dissipation},
                                  {"ports", &form.ports},
                                  {"disturbance_ports", &form.disturbance_ports}}) {
    if (!are_defined(*rows, ranges)) return key;
  }
  return {};
}

bool may_jump(const NodeModel& model) {
  using enum Operation;
  return has_any(model.form->graph, model.form->energy, {less, sign, floor, atan2});
}

bool is_proven_skew(const NodeModel& model) { return is_mirrored(model.form->interconnection, true); }

bool is_proven_dissipative(const NodeModel& model) {
  const ModelForm& form = *model.form;
  return is_mirrored(form.dissipation, false) &&
         least_scaled_eigenvalue(form.dissipation, ranges_of(model, form.graph, form.written_vertices)) >=
             -1e-15 * model.n;
}

bool is_proven_bounded_below(const NodeModel& model) {
  return std::isfinite(energy_range(model).low) || is_strongly_convex(model);
}

// Bounded ports leave it to V. Else each term E_rc ∂V/∂x_c is under a power of the states in it, and V must be over
// that power of each.
bool is_proven_to_take_finite_work(const NodeModel& model) {
  const ModelForm& form = *model.form;
  const std::vector<ValueRange> ranges = ranges_of(model, form.graph, form.written_vertices);
  const std::vector<double> upper = upper_orders(form.graph, ranges);
  const auto is_bounded_row = [&](const Expressions& row) {
    return std::ranges::all_of(row, [&](Expression entry) { return upper[entry.id] == 0; });
  };
  if (std::ranges::all_of(form.disturbance_ports, is_bounded_row) &&
      slopes_within_values(form.graph, ranges)[form.energy.id])
    return true;
  std::vector<bool> is_bounded(form.graph.size());
  for (std::size_t id = 0; id < upper.size(); ++id) is_bounded[id] = upper[id] == 0;
  std::vector<double> wanted(model.n);
  for (const Expressions& row : form.disturbance_ports) {
    for (int c = 0; c < model.n; ++c) {
      if (row[c].is_zero() || form.gradient[c].is_zero()) continue;
      const std::vector<bool> is_in_term = form.graph.needed_for({row[c], form.gradient[c]}, is_bounded);
      const double order = upper[row[c].id] + upper[form.gradient[c].id];
      if (std::isinf(order)) return false;
      for (int r = 0; r < model.n; ++r) wanted[r] = std::max(wanted[r], is_in_term[form.errors[r].id] ? order : 0);
    }
  }
  double lacking = 0;
  for (int r = 0; r < model.n; ++r) {
    if (wanted[r] > 0 && lower_orders(form.graph, ranges, form.errors[r])[form.energy.id] < wanted[r])
      lacking = std::max(lacking, wanted[r]);
  }
  return lacking == 0 || (lacking <= 2 && is_strongly_convex(model));
}

Names states_without_proven_growth(const NodeModel& model) {
  const ValueRange energy = energy_range(model);
  Names states;
  for (int r = 0; r < model.n; ++r) {
    if (!std::isfinite(energy.low) || !energy.grows.test(r)) states.push_back(model.state_names[r]);
  }
  return !states.empty() && is_strongly_convex(model) ? Names{} : states;
}

}  // namespace phleet::host
