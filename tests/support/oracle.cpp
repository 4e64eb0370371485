#include "tests/support/oracle.hpp"

#include <set>

#include "host/engine/tableau.hpp"

namespace phleet::tests {
namespace {

using kernels::Activation;
using kernels::RidgeShape;
using Complex = std::complex<double>;
constexpr double tiny = 1e-30;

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

// For t from 0 to 1.
double least_of_convex(const std::function<double(double)>& f) {
  double low = 0;
  double high = 1;
  while (high - low > 1e-14) {
    const double third = (high - low) / 3;
    if (f(low + third) < f(high - third))
      high -= third;
    else
      low += third;
  }
  return f(low);
}

}  // namespace

double Oracle::gap(const host::Obstacle& obstacle, const Vector& position) {
  Vector own = position;
  for (std::size_t c = 0; c < own.size(); ++c) own[c] -= obstacle.center.at(c);
  if (own.size() > 1) {
    const Complex turned = Complex(own[0], own[1]) * std::polar(1.0, -obstacle.angle);
    own[0] = turned.real();
    own[1] = turned.imag();
  }
  double outside = 0;
  double inside = -HUGE_VAL;
  for (std::size_t c = 0; c < own.size(); ++c) {
    const double beyond = std::max(obstacle.low.at(c) - own[c], own[c] - obstacle.high.at(c));
    outside = std::hypot(outside, std::max(beyond, 0.0));
    inside = std::max(inside, beyond);
  }
  return (outside > 0 ? outside : inside) - obstacle.radius;
}

Oracle::Oracle(const host::Problem& source, const host::Weights& all, host::Scenario world)
    : problem(source), layout(source), weights(all.values), scenario(std::move(world)) {
  if (scenario.factors.empty()) scenario.factors = problem.nominal_factors();
  const double* factor = scenario.factors.data();
  for (host::Node& node : problem.nodes) {
    host::NodeModel model = *node.model;
    for (int r = 0; r < model.n; ++r) {
      if (!scenario.target.empty()) node.target[r] = scenario.target[node.first_state + r];
      for (int c = 0; c < model.n; ++c) {
        model.quadratic(r, c) *= model.momenta == 0 ? factor[0] : r < model.momenta ? 1 / factor[0] : factor[1];
        model.dissipation(r, c) *= factor[2];
      }
    }
    for (host::Ridge& ridge : model.ridges) ridge.gain *= model.momenta == 0 ? factor[1] : 1;
    node.model = std::make_shared<const host::NodeModel>(model);
    factor += problem.factors;
  }
}

Complex Oracle::sigma(Activation activation, Complex s) {
  if (activation == Activation::logcosh) return std::log(std::cosh(s));
  if (activation == Activation::tanh) return std::tanh(s);
  if (activation == Activation::softplus) return std::log(1.0 + std::exp(s));
  return activation == Activation::square ? s * s / 2.0 : s;
}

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

int Oracle::slice_of(int step) const {
  return std::min(step * problem.controller.slices / problem.steps, problem.controller.slices - 1);
}

Oracle::Signals Oracle::signals(const Vector& z, int step) const {
  Signals all{Vector(z.size()), Vector(problem.nodes.size() * problem.m)};
  for (std::size_t r = 0; r < z.size(); ++r) {
    Complexes nudged(z.begin(), z.end());
    nudged[r].imag(tiny);
    all.gradient[r] = energy(nudged, slice_of(step)).imag() / tiny;
  }
  for (int i = 0; i < problem.node_count(); ++i) {
    const host::Matrix& ports = problem.nodes[i].model->ports;
    for (int p = 0; p < ports.rows; ++p) {
      for (int c = 0; c < ports.columns; ++c)
        all.y[i * problem.m + p] += ports(p, c) * all.gradient[problem.nodes[i].first_state + c];
    }
  }
  all.sensed = sensing_force(z, all.y);
  return all;
}

Oracle::Field Oracle::control(const Signals& from, int step) const {
  const int m = problem.m;
  Field field{Vector(from.gradient.size()), Vector(from.y.size()), 0};
  if (problem.controller.q > 0) add_controller(from.gradient, from.y, field);
  for (int i = 0; i < problem.node_count(); ++i) {
    if (problem.controller.kind == host::ControllerKind::mlp) {
      Complexes v;
      for (const int j : problem.controller.linked[i])
        std::copy_n(from.y.begin() + std::ptrdiff_t{j} * m, m, std::back_inserter(v));
      v = network(slice_of(step), i, v);
      for (int p = 0; p < m; ++p) field.input[i * m + p] = v[p].real();
    }
    for (int p = 0; p < m; ++p) {
      double& u = field.input[i * m + p] += from.sensed[i * m + p];
      for (int c = 0; c < m * m && !problem.controller.feedthrough.empty(); ++c)
        u -= at("F.local", {i, p, c % m}) * at("F.local", {i, c / m, c % m}) * from.y[i * m + c / m];
      u = std::clamp(u, problem.nodes[i].model->limit_of(p).low, problem.nodes[i].model->limit_of(p).high);
    }
  }
  return field;
}

// Each node answers to its own view of all signals.
Oracle::Field Oracle::sampled_control(const Vector& z, Signals now, int step, Radio& radio) const {
  const std::size_t tick = radio.sent.size();
  const std::ptrdiff_t q = problem.controller.q;
  const std::ptrdiff_t m = problem.m;
  for (std::size_t c = 0; c < now.y.size() && tick * now.y.size() < scenario.noise.size(); ++c)
    now.y[c] += scenario.noise[tick * now.y.size() + c];
  now.sensed = sensing_force(z, now.y);
  radio.sent.push_back(now);
  radio.heard.resize(problem.nodes.size(), now);
  const auto copy_node = [&](int j, const Vector& states, const Vector& ports, Vector& to_states, Vector& to_ports) {
    std::copy_n(states.begin() + problem.states + j * q, q, to_states.begin() + problem.states + j * q);
    std::copy_n(ports.begin() + j * m, m, to_ports.begin() + j * m);
  };
  const auto hear = [&](int i, int j, const Signals& from) {
    copy_node(j, from.gradient, from.y, radio.heard[i].gradient, radio.heard[i].y);
  };
  const std::vector<host::Pair>& pairs = problem.controller.pairs;
  for (std::size_t way = 0; way < 2 * pairs.size(); ++way) {
    const std::size_t place = tick * 2 * pairs.size() + way;
    if (place < scenario.lost.size() && scenario.lost[place] == 1) continue;
    hear(pairs[way / 2].at(way % 2), pairs[way / 2].at(1 - way % 2),
         radio.sent[tick - std::min<std::size_t>(tick, problem.sampling.delay_ticks)]);
  }
  Field all{Vector(z.size()), Vector(now.y.size()), 0};
  for (int i = 0; i < problem.node_count(); ++i) {
    hear(i, i, now);
    radio.heard[i].sensed = now.sensed;
    const Field own = control(radio.heard[i], step);
    copy_node(i, own.rate, own.input, all.rate, all.input);
  }
  return all;
}

Oracle::Field Oracle::field(const Vector& z, int step) const {
  const Signals all = signals(z, step);
  Field field = control(all, step);
  field.energy = energy({z.begin(), z.end()}, slice_of(step)).real() + sensing_energy(z);
  add_plant(all.gradient, step, field);
  return field;
}

void Oracle::add_plant(const Vector& gradient, int step, Field& field) const {
  const int in_step = problem.node_count() * problem.p;
  const int known_steps = scenario.disturbance.empty() ? 0 : static_cast<int>(scenario.disturbance.size()) / in_step;
  for (int i = 0; i < problem.node_count(); ++i) {
    const host::NodeModel& model = *problem.nodes[i].model;
    const int first = problem.nodes[i].first_state;
    for (int r = 0; r < model.n; ++r) {
      double& rate = field.rate[first + r];
      for (int c = 0; c < model.n; ++c)
        rate += (model.interconnection(r, c) - model.dissipation(r, c)) * gradient[first + c];
      for (int p = 0; p < model.ports.rows; ++p)
        rate += scenario.factors[problem.factors * i + 3] * model.ports(p, r) * field.input[i * problem.m + p];
      for (int p = 0; p < model.disturbance_ports.rows && known_steps > 0; ++p)
        rate += model.disturbance_ports(p, r) *
                scenario.disturbance[std::min(step, known_steps - 1) * in_step + i * problem.p + p];
    }
  }
  for (const auto& [nodes, block, listed] : problem.couplings) {
    for (int r = 0, i = problem.nodes[nodes[0]].first_state; r < block.rows; ++r, ++i) {
      for (int c = 0, j = problem.nodes[nodes[1]].first_state; c < block.columns; ++c, ++j) {
        field.rate[i] += block(r, c) * gradient[j];
        field.rate[j] -= block(r, c) * gradient[i];
      }
    }
  }
}

// The tableaus are shared, and have their own test.
Oracle::Substep Oracle::substep(const Vector& z, int step, host::Integration integration, const Vector* held) const {
  const host::Tableau& tableau = host::tableau_of(integration.integrator);
  const int parts = problem.sampling.ticks * integration.substeps;
  const double delta = problem.step() / parts;
  std::vector<Vector> slopes;
  Substep result{z, 0, 0};
  for (const Vector& row : tableau) {
    Field stage = held != nullptr ? Field{Vector(z.size()), *held, 0} : field(result.z, step);
    if (held != nullptr) add_plant(signals(result.z, step).gradient, step, stage);
    for (const double u : stage.input) result.effort += tableau.back()[slopes.size()] * u * u / parts;
    slopes.push_back(stage.rate);
    result.z = z;
    for (std::size_t s = 0; s < slopes.size(); ++s) {
      for (std::size_t r = 0; r < z.size(); ++r) result.z[r] += delta * row[s] * slopes[s][r];
    }
  }
  for (std::size_t r = 0; r < z.size(); ++r) result.error += std::pow(result.z[r] - z[r] - delta * slopes[0][r], 2);
  return result;
}

std::vector<Oracle::Substep> Oracle::advance(Vector z, int step, host::Integration integration, Radio& radio) const {
  std::vector<Substep> all;
  for (int tick = 0; tick < problem.sampling.ticks; ++tick) {
    Field held{};
    if (problem.is_sampled()) held = sampled_control(z, signals(z, step), step, radio);
    for (std::size_t r = 0; r < held.rate.size(); ++r) z[r] += held.rate[r] / problem.sampling.rate;
    for (int s = 0; s < integration.substeps; ++s)
      z = all.emplace_back(substep(z, step, integration, problem.is_sampled() ? &held.input : nullptr)).z;
  }
  return all;
}

Vector Oracle::shares_of_bounds(const Vector& z) const {
  Vector shares;
  for (const host::Node& node : problem.nodes) {
    for (int r = 0; r < node.model->n; ++r) {
      const double e = z[node.first_state + r] - node.target[r];
      shares.push_back(std::max(e / node.model->bound_of(r).high, e / node.model->bound_of(r).low));
    }
  }
  return shares;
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

Vector Oracle::distances(const Vector& from, const Vector& to, std::vector<host::Pair>* owners) const {
  const auto place = [&](const Vector& z, const host::Node& node, Vector origin) {
    for (int c = 0; c < problem.dimensions; ++c) origin[c] = z[node.first_state + node.model->position[c]] - origin[c];
    return origin;
  };
  const Vector zero(problem.dimensions);
  Vector all;
  const auto add = [&](const host::Node& a, const host::Node& b, double d) {
    all.push_back(d);
    if (owners != nullptr)
      owners->push_back({static_cast<int>(&a - problem.nodes.data()), static_cast<int>(&b - problem.nodes.data())});
  };
  for (const host::Node& a : problem.nodes) {
    if (a.model->position.empty()) continue;
    for (const host::Node& b : problem.nodes) {
      if (&b < &a && !b.model->position.empty())
        add(a, b, least_length(place(from, a, place(from, b, zero)), place(to, a, place(to, b, zero))));
    }
    for (const host::Obstacle& obstacle : problem.obstacles) {
      const auto gap_at = [&](double t) {
        Vector between = place(from, a, zero);
        for (int c = 0; c < problem.dimensions; ++c) between[c] += t * (place(to, a, zero)[c] - between[c]);
        return gap(obstacle, between);
      };
      add(a, a, std::max((from == to ? gap_at(0) : least_of_convex(gap_at)) + problem.safe_distance, 0.0));
    }
  }
  return all;
}

Loss Oracle::loss(const Vector& start) const {
  Radio radio;
  return loss_along(closed_loop(start), {[&](const auto&... now) { return advance(now..., radio); }});
}

Loss Oracle::loss_along(Vector z, const Course& course) const {
  const host::LossSpec& spec = problem.loss;
  Loss loss;
  for (int k = 0; k <= problem.steps + problem.tail; ++k) {
    loss.custom += course.own_cost(z, k * problem.step());
    loss.state += std::pow(spec.discount, std::max(problem.steps - k, 0) * problem.step()) * state_cost(z);
    for (const double d : distances(z, z)) {
      const std::array penalties{std::pow(d + spec.epsilon, -2), 1 / (d * d + spec.epsilon),
                                 std::pow(spec.reach - d, 2)};
      loss.collision +=
          d < spec.reach ? spec.collision_weight * penalties.at(static_cast<std::size_t>(spec.penalty)) : 0;
    }
    Vector shares = course.constraints(z, k * problem.step());
    std::ranges::copy(shares_of_bounds(z), std::back_inserter(shares));
    for (const double share : shares)
      loss.bounds += spec.bounds_weight * std::pow(std::max(share - spec.bounds_from, 0.0), 2);
    if (k == problem.steps + problem.tail) break;
    for (const Substep& next : course.advance(z, k, problem.integration)) {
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
  Radio radio;
  return run_along(closed_loop(start), {[&](const auto&... now) { return advance(now..., radio); }});
}

Run Oracle::run_along(Vector z, const Course& course) const {
  Run run{.closest = INFINITY, .excursion = 0, .arrived = 0};
  const auto watch = [&](const Vector& state, double time) {
    for (const double value : course.constraints(state, time)) run.excursion = std::max(run.excursion, value);
    run.excursion = std::max(run.excursion, std::ranges::max(shares_of_bounds(state)));
  };
  watch(z, 0);
  std::set<int> harmed;
  for (int k = 0; k <= problem.steps; ++k) {
    run.cost += course.own_cost(z, k * problem.step());
    run.cost += state_cost(z);
    for (const double d : distances(z, z)) run.contacts += d < problem.safe_distance ? 1 : 0;
    if (k == problem.steps) break;
    const std::vector<Substep> parts = course.advance(z, k, problem.evaluation);
    for (double done = 0; const Substep& next : parts) {
      watch(next.z, (k + ++done / static_cast<double>(parts.size())) * problem.step());
      run.cost += problem.loss.control_weight * next.effort;
      std::vector<host::Pair> owners;
      const Vector all = distances(z, next.z, &owners);
      for (std::size_t d = 0; d < all.size(); ++d) {
        run.closest = std::min(run.closest, all[d]);
        if (all[d] < problem.safe_distance) harmed.insert(owners[d].begin(), owners[d].end());
      }
      z = next.z;
    }
  }
  run.unharmed = 1 - static_cast<double>(harmed.size()) / problem.bodies;
  for (const host::Node& node : problem.nodes) {
    double miss = 0;
    for (const int entry : node.model->position)
      miss = std::hypot(miss, z[node.first_state + entry] - node.target[entry]);
    run.arrived += !node.model->position.empty() && miss <= problem.arrival ? 1.0 / problem.bodies : 0;
  }
  run.final_state.assign(z.begin(), z.begin() + problem.states);
  return run;
}

Vector Oracle::end_after_kick(const Vector& start, int step, const Vector& kick) const {
  Vector z = closed_loop(start);
  Radio radio;
  for (int k = 0; k < problem.steps; ++k) {
    if (k == step) std::ranges::transform(z, kick, z.begin(), std::plus{});
    z = advance(z, k, problem.integration, radio).back().z;
  }
  return z;
}

}  // namespace phleet::tests
