// What a problem may well say, but a newcomer seldom means.
#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "host/expressions/model_form.hpp"
#include "host/problem/frames.hpp"
#include "host/problem/local.hpp"
#include "host/problem/names.hpp"
#include "host/problem/sections.hpp"

namespace phleet::host {
namespace {

// Which states each entry of ∇V, of y and of ẋ depends on: those whose entry is not 0.
struct Dependence {
  Matrix gradient;
  Matrix output;
  Matrix rate;
};

// From two points at which nothing vanishes by symmetry.
Dependence dependence_of(const Node& node) {
  Dependence found;
  for (std::vector<double> x : {node.start, node.target}) {
    for (std::size_t r = 0; r < x.size(); ++r) {
      const double size = std::abs(node.start[r] - node.target[r]);
      x[r] += 0.01 * (size > 0 ? size : 1) * std::sqrt(2.0 + static_cast<double>(r));
    }
    const auto add = [](Matrix& all, Matrix slopes) {
      for (std::size_t k = 0; k < all.entries.size(); ++k)
        slopes.entries[k] = std::abs(slopes.entries[k]) + std::abs(all.entries[k]);
      all = std::move(slopes);
    };
    add(found.gradient, hessian_at(node, x));
    add(found.output, output_slopes_at(node, x));
    add(found.rate, rate_slopes_at(node, x));
  }
  return found;
}

// A state is seen if an output depends on it, or the rate of a state that is seen.
class SeenStates {
 public:
  explicit SeenStates(const Problem& source)
      : problem(source), is_seen(source.states), couplings_of(source.nodes.size()) {
    for (const Coupling& coupling : problem.couplings) {
      for (const int end : coupling.nodes) couplings_of[end].push_back(&coupling);
    }
    for (int i = 0; i < problem.node_count(); ++i) {
      for (int port = 0; port < of(i).output.rows; ++port) see(i, of(i).output, port);
      if (problem.sensing.gains[kernels::Gain::pull] == 0) continue;
      for (const int entry : problem.nodes[i].model->position) see(i, entry);
    }
    while (!waiting.empty()) {
      const Pair next = waiting.back();
      waiting.pop_back();
      follow(next[0], next[1]);
    }
  }

  bool contains(int i, int r) const { return is_seen[problem.nodes[i].first_state + r]; }

 private:
  const Dependence& of(int i) {
    const auto [entry, is_new] = known.try_emplace(problem.nodes[i].model.get());
    if (is_new) entry->second = dependence_of(problem.nodes[i]);
    return entry->second;
  }

  void see(int i, int r) {
    if (!contains(i, r)) waiting.push_back({i, r});
    is_seen[problem.nodes[i].first_state + r] = true;
  }
  void see(int i, const Matrix& slopes, int row) {
    for (int c = 0; c < slopes.columns; ++c) {
      if (slopes(row, c) != 0) see(i, c);
    }
  }

  void follow(int i, int r) {
    see(i, of(i).rate, r);
    for (const Coupling* coupling : couplings_of[i]) {
      const bool is_first = coupling->nodes[0] == i;
      const int j = coupling->nodes[is_first ? 1 : 0];
      for (int c = 0; c < problem.nodes[j].model->n; ++c) {
        if ((is_first ? coupling->block(r, c) : coupling->block(c, r)) != 0) see(j, of(j).gradient, c);
      }
    }
  }

  const Problem& problem;
  std::vector<bool> is_seen;
  std::vector<std::vector<const Coupling*>> couplings_of;
  std::map<const NodeModel*, Dependence> known;
  std::vector<Pair> waiting;
};

std::string unseen_fault(const Problem& problem, const SeenStates& seen, int i) {
  const NodeModel& model = *problem.nodes[i].model;
  for (int r = 0; r < model.n; ++r) {
    if (seen.contains(i, r) || model.state_weights[r] == 0) continue;
    return fmt::format(
        "the controller can never see {} of {}, as no output depends on it, even over time. So no feedback can bring "
        "it to its target. {}, or if it does not matter, make its entry of `state_weights` 0",
        state_text(model, r), node_text(problem, i),
        model.momenta > 0 && r >= model.momenta ? "Give the model a `stiffness` above 0"
                                                : "Let the energy depend on it, as through a spring, or add a port");
  }
  return {};
}

// An energy that is given by matrices is centred on the target, wherever that lies.
std::string frame_fault(const Problem& problem, int i) {
  const Node& node = problem.nodes[i];
  const NodeModel& model = *node.model;
  for (int port = 0; port < model.ports.rows; ++port) {
    double output = 0;
    double size = 0;
    for (int r = 0; r < model.n; ++r) {
      for (int c = 0; c < model.n && model.ports(port, r) != 0; ++c) {
        output += model.ports(port, r) * model.quadratic(r, c) * node.target[c];
        size += std::abs(model.ports(port, r) * model.quadratic(r, c) * node.target[c]);
      }
    }
    if (std::abs(output) <= 1e-9 * size) continue;
    return fmt::format(
        "is not at rest: output {} of {} would be {:.4g} there. The energy is centred on the target, so that moves the "
        "frame: {}. {}",
        port, node_text(problem, i), output,
        model.momenta > 0 ? "positions are then those in a frame of that velocity"
                          : "outputs and inputs are deviations from that flow",
        model.momenta > 0 ? "Make the target's momenta 0"
                          : "If you mean that, write the states as deviations, with a target of 0");
  }
  return {};
}

std::string moving_momentum_fault(const NodeModel& model) {
  for (int r = 0; r < model.momenta && model.has_motion(); ++r) {
    if (model.form->shifts[r] == Expression{}) continue;
    return fmt::format(
        "moves the target of {}, a momentum. The energy is centred on the target, so the body's velocity is then what "
        "it has beyond that. Move only the position, or write the body with `dynamics`",
        state_text(model, r));
  }
  return {};
}

// [0, 10] for two inputs is seldom meant as ±0 and ±10.
std::string dead_input_fault(const NodeModel& model, const Value& limit) {
  if (model.inputs != 2 || !limit.is_list() || !limit.at(0).is_number() || model.limit_of(0).high != 0) return {};
  const double high = model.limit_of(1).high;
  if (high == 0 || std::isinf(high) || !model.limit_of(1).is_symmetric()) return {};
  return fmt::format("holds the first input at 0. For a range from 0 on each, write [[0, {:g}]]", high);
}

// Only `drive`, `memory` and `motion` read a nominal value.
std::string unvaried_fault(const NodeModel& model) {
  if (model.uncertain.empty()) return {};
  const ModelForm& form = *model.form;
  Expressions own = form.of_plant();
  std::ranges::copy(form.constraints, std::back_inserter(own));
  own.insert(own.end(), {form.cost.value_or(Expression{}), form.effort.value_or(Expression{})});
  const std::vector<bool> varies = form.reads(own, form.uncertain);
  const auto first = static_cast<std::size_t>(std::ranges::find(varies, false) - varies.begin());
  if (first >= model.uncertain.size()) return {};
  return fmt::format(
      "'{}' varies nothing, as `drive`, `memory` and `motion` see only its nominal value. For targets that differ, "
      "give scenarios",
      model.uncertain[first].name);
}

bool ignores_commands(const Node& node) {
  const NodeModel& model = *node.model;
  if (!model.has_own_drive()) return model.inputs == 0;
  Expressions all = model.form->drive;
  std::ranges::copy(model.form->memory_rates, std::back_inserter(all));
  return std::ranges::count(model.form->reads(all, model.form->commands), true) == 0;
}

std::string obstructed_fault(const Problem& problem, int i) {
  const Node& node = problem.nodes[i];
  const std::vector<int>& position = node.model->position;
  for (std::size_t k = 0; k < problem.obstacles.size() && !position.empty(); ++k) {
    const Obstacle& obstacle = problem.obstacles[k];
    Place3 place{};
    std::ranges::transform(position, place.begin(), [&](int r) { return node.target[r]; });
    const double gap = obstacle.gap_to(place);
    if (gap >= 0) continue;
    const std::string where =
        obstacle.kind == Obstacle::Kind::wall ? "outside the room"
        : obstacle.kind == Obstacle::Kind::box
            ? fmt::format("inside obstacle {}", k)
            : fmt::format("inside obstacle {}: it is {:.4g} from its centre, and the radius is {:g}", k,
                          gap + obstacle.radius, obstacle.radius);
    return fmt::format("puts {} {}. So it cannot arrive without a collision. Move the target, or the obstacle",
                       node_text(problem, i), where);
  }
  return {};
}

// On a real robot that spring is software, and passes through the same motors and the same clock.
std::string spring_note(const Problem& problem, const NodeModel& model) {
  const bool is_held = !model.input_limit.empty() || model.lags() > 0 || problem.is_sampled();
  if (model.momenta == 0 || model.quadratic(model.n - 1, model.n - 1) == 0 || !is_held) return {};
  return "is a spring of the plant, so it pulls outside the input's limit, lag and sampling, and is not exported. If "
         "the robot must make that force itself, set virtual = true. If it is a real spring, set virtual = false";
}

}  // namespace

void warn_of_traps(const Value& root, Problem& problem) {
  // A drive can see any state, and other outputs are their writer's own choice.
  const bool is_plain = !problem.has_drives && std::ranges::none_of(problem.nodes, [](const Node& node) {
    return node.model->has_dynamics() || node.model->has_own_outputs();
  });
  const std::optional<SeenStates> seen =
      problem.has_controller() && is_plain ? std::optional<SeenStates>(problem) : std::nullopt;
  std::array<bool, 8> has_warned{};
  const std::optional<FrameFault> frames = frame_fault_of(problem, {});
  // Missions keep clear of obstacles by themselves. Past this many tests, loading would be slow.
  const bool tests_targets = !problem.has_missions() && problem.bodies * std::ssize(problem.obstacles) < 10'000'000;
  const auto warn_once = [&](std::size_t kind, const Value& place, const std::string& fault) {
    if (!fault.empty() && !std::exchange(has_warned.at(kind), true)) problem.warnings.push_back(place.message(fault));
  };
  const bool gives_commands = problem.controller.kind != ControllerKind::none || problem.senses();
  if (gives_commands && problem.has_drives && std::ranges::all_of(problem.nodes, ignores_commands)) {
    problem.warnings.push_back(root["models"].message(
        "no `drive` reads its `commands`, so the network and any sensing do nothing. Add one to the drive, or set "
        "controller.kind = \"none\""));
  }
  for_each_entry(root, [&](const Value& entry, int first, int copies) {
    for (int i = first; i < first + copies; ++i) {
      if (seen && !has_warned[0]) warn_once(0, entry, unseen_fault(problem, *seen, i));
      if (!has_warned[1]) warn_once(1, entry["target"], frame_fault(problem, i));
      if (tests_targets && !has_warned[3] && !problem.nodes[i].model->has_motion())
        warn_once(3, entry["target"], obstructed_fault(problem, i));
      if (frames && frames->node == i) problem.doubt(entry["target"].message(frames->text));
    }
    const NodeModel& model = *problem.nodes[first].model;
    const auto key = [&](const char* name) { return own_or_shared(entry, root["models"][model.name], name); };
    if (problem.notes.empty() && !key("virtual") && !key("quadratic") && !spring_note(problem, model).empty())
      problem.notes.push_back(key("stiffness").message(spring_note(problem, model)));
    if (model.virtual_stiffness && model.spread[kernels::Factor::stiffness] > 0)
      warn_once(4, key("spread")["stiffness"],
                "varies nothing, as a virtual spring is the controller's own. Leave it out");
    warn_once(5, key("motion"), moving_momentum_fault(model));
    warn_once(6, key("input_limit"), dead_input_fault(model, key("input_limit")));
    warn_once(7, key("uncertain"), unvaried_fault(model));
    if (root["perturbation"]["radius"]) return;
    const Value scale = key("perturbation_scale");
    if (scale && std::ranges::any_of(problem.nodes[first].model->perturbation_scale, [](double s) { return s != 0; }))
      warn_once(2, scale, "multiplies perturbation.radius, which is not set, and so 0. Set it, as a rule to 1");
  });
}

}  // namespace phleet::host
