#include "tests/support/oracle.hpp"

#include "host/engine/tableau.hpp"

namespace phleet::tests {
namespace {

using kernels::Activation;
using kernels::RidgeShape;
using Complex = std::complex<double>;
constexpr double tiny = 1e-30;

Complex sigma(Activation activation, Complex s) {
  if (activation == Activation::logcosh) return std::log(std::cosh(s));
  if (activation == Activation::tanh) return std::tanh(s);
  if (activation == Activation::softplus) return std::log(1.0 + std::exp(s));
  return activation == Activation::square ? s * s / 2.0 : s;
}

Complex phi(RidgeShape shape, Complex s) {
  return shape == RidgeShape::cosine    ? -std::cos(s)
         : shape == RidgeShape::quartic ? s * s * s * s / 4.0
                                        : std::log(std::cosh(s));
}

// The least of ‖a + t (b − a)‖ for t from 0 to 1.
double least_length(const Vector& a, const Vector& b) {
  double along = 0;
  double squared = 0;
  for (std::size_t c = 0; c < a.size(); ++c) {
    along -= a[c] * (b[c] - a[c]);
    squared += (b[c] - a[c]) * (b[c] - a[c]);
  }
  const double t = squared > 0 ? std::clamp(along / squared, 0.0, 1.0) : 0;
  double length = 0;
  for (std::size_t c = 0; c < a.size(); ++c) length = std::hypot(length, a[c] + t * (b[c] - a[c]));
  return length;
}

}  // namespace

double Oracle::at(const std::string& tensor, std::initializer_list<int> index) const {
  const host::TensorPlace& place = layout[tensor];
  std::int64_t flat = 0;
  auto size = place.shape.begin();
  for (const int entry : index) flat = flat * *size++ + entry;
  return weights[place.offset + flat];
}

Oracle::Complexes Oracle::network(int slice, int i, Complexes v) const {
  v.resize(problem.controller.inputs);
  for (std::size_t l = 0; l < problem.controller.layers.size(); ++l) {
    const host::Layer& layer = problem.controller.layers[l];
    const std::string& w = layout.weights_of(l).name;
    Complexes out(layer.out);
    for (int r = 0; r < layer.out; ++r) {
      Complex s = at(layout.biases_of(l).name, {slice, i, r});
      for (int c = 0; c < layer.in; ++c) s += at(w, {slice, i, r, c}) * v[c];
      out[r] = sigma(layer.activation, s);
    }
    for (int c = 0, half = layer.in / 2; layer.hamiltonian && c < half; ++c) {
      for (int r = 0; r < layer.out; ++r) {
        v[c] -= layer.step * at(w, {slice, i, r, half + c}) * out[r];
        v[half + c] += layer.step * at(w, {slice, i, r, c}) * out[r];
      }
    }
    if (!layer.hamiltonian) v = out;
  }
  return v;
}

Complex Oracle::energy(const Complexes& z, int slice) const {
  const int q = problem.controller.q;
  Complex total = 0;
  for (int i = 0; i < problem.node_count(); ++i) {
    const host::Node& node = problem.nodes[i];
    const auto e = [&](int r) { return z[node.first_state + r] - node.target[r]; };
    for (int r = 0; r < node.model->n; ++r) {
      for (int c = 0; c < node.model->n; ++c) total += e(r) * node.model->quadratic(r, c) * e(c) / 2.0;
    }
    for (const host::Ridge& ridge : node.model->ridges) {
      Complex s = 0;
      for (int r = 0; r < node.model->n; ++r) s += ridge.direction[r] * e(r);
      const Complex at_offset = phi(ridge.shape, {ridge.offset, tiny});
      total += ridge.gain * (phi(ridge.shape, s + ridge.offset) - at_offset.real() - at_offset.imag() / tiny * s);
    }
    if (q == 0) continue;
    Complexes v;
    for (const int j : problem.controller.sources[i]) std::copy_n(&z[problem.states + j * q], q, std::back_inserter(v));
    v = network(slice, i, v);
    for (int r = 0; r < std::ssize(v); ++r) total += at("readout", {slice, i, r}) * v[r];
    for (int r = problem.states + i * q; r < problem.states + (i + 1) * q; ++r)
      total += problem.controller.anchor * z[r] * z[r] / 2.0;
  }
  return total;
}

void Oracle::add_controller(const Vector& gradient, const Vector& y, Field& field) const {
  const int q = problem.controller.q;
  const int m = problem.m;
  // Adds to the entry of J − Rc in row r of ξ_i and column c of ξ_j.
  const auto couple = [&](int i, int r, int j, int c, double entry) {
    field.rate[problem.states + i * q + r] += entry * gradient[problem.states + j * q + c];
  };
  const auto gain = [&](int i, int r, int j, int c, double entry) {
    field.rate[problem.states + i * q + r] += entry * y[j * m + c];
    field.input[j * m + c] -= entry * gradient[problem.states + i * q + r];
  };
  for (int i = 0; i < problem.node_count(); ++i) {
    for (int r = 0; r < q; ++r) {
      for (int c = 0; c < m; ++c) gain(i, r, i, c, at("K.local", {i, r, c}));
      for (int c = 0; c < q; ++c) {
        couple(i, r, i, c, at("J.local", {i, r, c}) - at("J.local", {i, c, r}));
        for (int k = 0; k < q; ++k) couple(i, r, i, c, -at("Rc.local", {i, r, k}) * at("Rc.local", {i, c, k}));
      }
    }
  }
  for (int e = 0; e < std::ssize(problem.controller.pairs); ++e) {
    const host::Pair& ends = problem.controller.pairs[e];
    for (int r = 0; r < 2 * q; ++r) {
      for (int c = 0; c < m; ++c) gain(ends[r / q], r % q, ends[1 - r / q], c, at("K.pairs", {e, r / q, r % q, c}));
      for (int c = 0; c < 2 * q; ++c) {
        double entry = r / q == c / q ? 0 : r < q ? at("J.pairs", {e, r, c - q}) : -at("J.pairs", {e, c, r - q});
        for (int k = 0; k < q; ++k) entry -= at("Rc.pairs", {e, r, k}) * at("Rc.pairs", {e, c, k});
        couple(ends[r / q], r % q, ends[c / q], c % q, entry);
      }
    }
  }
}

Oracle::Field Oracle::field(const Vector& z, int step) const {
  const int slice = std::min(step * problem.controller.slices / problem.steps, problem.controller.slices - 1);
  const int m = problem.m;
  Field field{Vector(z.size()), Vector(problem.nodes.size() * m), energy({z.begin(), z.end()}, slice).real()};
  Vector gradient(z.size());
  for (std::size_t r = 0; r < z.size(); ++r) {
    Complexes nudged(z.begin(), z.end());
    nudged[r].imag(tiny);
    gradient[r] = energy(nudged, slice).imag() / tiny;
  }
  Vector y(field.input.size());
  for (int i = 0; i < problem.node_count(); ++i) {
    const host::Matrix& ports = problem.nodes[i].model->ports;
    for (int p = 0; p < ports.rows; ++p) {
      for (int c = 0; c < ports.columns; ++c) y[i * m + p] += ports(p, c) * gradient[problem.nodes[i].first_state + c];
    }
  }
  if (problem.controller.q > 0) add_controller(gradient, y, field);
  for (int i = 0; i < problem.node_count(); ++i) {
    if (problem.controller.kind == host::ControllerKind::mlp) {
      Complexes v;
      for (const int j : problem.controller.linked[i])
        std::copy_n(y.begin() + std::ptrdiff_t{j} * m, m, std::back_inserter(v));
      v = network(slice, i, v);
      for (int p = 0; p < m; ++p) field.input[i * m + p] = v[p].real();
    }
    const host::NodeModel& model = *problem.nodes[i].model;
    const int first = problem.nodes[i].first_state;
    for (int r = 0; r < model.n; ++r) {
      for (int c = 0; c < model.n; ++c)
        field.rate[first + r] += (model.interconnection(r, c) - model.dissipation(r, c)) * gradient[first + c];
      for (int p = 0; p < model.ports.rows; ++p) field.rate[first + r] += model.ports(p, r) * field.input[i * m + p];
    }
  }
  for (const auto& [nodes, block] : problem.couplings) {
    for (int r = 0, i = problem.nodes[nodes[0]].first_state; r < block.rows; ++r, ++i) {
      for (int c = 0, j = problem.nodes[nodes[1]].first_state; c < block.columns; ++c, ++j) {
        field.rate[i] += block(r, c) * gradient[j];
        field.rate[j] -= block(r, c) * gradient[i];
      }
    }
  }
  return field;
}

// The tableaus are shared, and have their own test.
Oracle::Substep Oracle::substep(const Vector& z, int step, host::Integration integration) const {
  const host::Tableau& tableau = host::tableau_of(integration.integrator);
  const double delta = problem.step() / integration.substeps;
  std::vector<Vector> slopes;
  Substep result{z, 0, 0};
  for (const Vector& row : tableau) {
    const Field stage = field(result.z, step);
    for (const double u : stage.input) result.effort += tableau.back()[slopes.size()] * u * u / integration.substeps;
    slopes.push_back(stage.rate);
    result.z = z;
    for (std::size_t s = 0; s < slopes.size(); ++s) {
      for (std::size_t r = 0; r < z.size(); ++r) result.z[r] += delta * row[s] * slopes[s][r];
    }
  }
  for (std::size_t r = 0; r < z.size(); ++r) result.error += std::pow(result.z[r] - z[r] - delta * slopes[0][r], 2);
  return result;
}

Vector Oracle::closed_loop(Vector start) const {
  for (int i = 0; i < problem.node_count(); ++i)
    std::ranges::copy(problem.controller.initial_state, std::back_inserter(start));
  return start;
}

double Oracle::state_cost(const Vector& z) const {
  double cost = 0;
  for (const host::Node& node : problem.nodes) {
    for (int r = 0; r < node.model->n; ++r)
      cost += node.model->state_weights[r] * std::pow(z[node.first_state + r] - node.target[r], 2);
  }
  return problem.loss.state_weight * cost;
}

Vector Oracle::distances(const Vector& from, const Vector& to) const {
  const auto place = [&](const Vector& z, const host::Node& node, Vector origin) {
    for (int c = 0; c < problem.dimensions; ++c) origin[c] = z[node.first_state + node.model->position[c]] - origin[c];
    return origin;
  };
  const Vector zero(problem.dimensions);
  Vector all;
  for (const host::Node& a : problem.nodes) {
    if (a.model->position.empty()) continue;
    for (const host::Node& b : problem.nodes) {
      if (&b < &a && !b.model->position.empty())
        all.push_back(least_length(place(from, a, place(from, b, zero)), place(to, a, place(to, b, zero))));
    }
    for (const auto& [center, radius] : problem.obstacles) {
      all.push_back(
          std::max(least_length(place(from, a, center), place(to, a, center)) - radius + problem.safe_distance, 0.0));
    }
  }
  return all;
}

Loss Oracle::loss(const Vector& start) const {
  const host::LossSpec& spec = problem.loss;
  Vector z = closed_loop(start);
  Loss loss;
  for (int k = 0; k <= problem.steps + problem.tail; ++k) {
    loss.state += std::pow(spec.discount, std::max(problem.steps - k, 0) * problem.step()) * state_cost(z);
    for (const double d : distances(z, z)) {
      const std::array penalties{std::pow(d + spec.epsilon, -2), 1 / (d * d + spec.epsilon),
                                 std::pow(spec.reach - d, 2)};
      loss.collision +=
          d < spec.reach ? spec.collision_weight * penalties.at(static_cast<std::size_t>(spec.penalty)) : 0;
    }
    for (int s = 0; s < problem.integration.substeps && k < problem.steps + problem.tail; ++s) {
      const Substep next = substep(z, k, problem.integration);
      loss.control += spec.control_weight * next.effort;
      loss.step_error += spec.step_error_weight * next.error;
      z = next.z;
    }
  }
  return loss;
}

double Oracle::smoothness() const {
  double total = 0;
  for (const host::TensorPlace& place : layout.tensors) {
    if (!place.name.starts_with("layer") || (problem.loss.smoothness_squared && place.name.ends_with('b'))) continue;
    const std::int64_t size = place.size / problem.controller.slices;
    for (std::int64_t first = place.offset; first + size < place.offset + place.size; first += size) {
      double norm = 0;
      for (std::int64_t i = first; i < first + size; ++i) norm = std::hypot(norm, weights[i + size] - weights[i]);
      total += problem.loss.smoothness_squared ? norm * norm : norm;
    }
  }
  return problem.loss.smoothness_weight * total;
}

Run Oracle::evaluate(const Vector& start) const {
  Vector z = closed_loop(start);
  Run run{0, INFINITY};
  for (int k = 0; k <= problem.steps; ++k) {
    run.cost += state_cost(z);
    for (const double d : distances(z, z)) run.contacts += d < problem.safe_distance ? 1 : 0;
    for (int s = 0; s < problem.evaluation.substeps && k < problem.steps; ++s) {
      const Substep next = substep(z, k, problem.evaluation);
      run.cost += problem.loss.control_weight * next.effort;
      for (const double d : distances(z, next.z)) run.closest = std::min(run.closest, d);
      z = next.z;
    }
  }
  run.final_state.assign(z.begin(), z.begin() + problem.states);
  return run;
}

}  // namespace phleet::tests
