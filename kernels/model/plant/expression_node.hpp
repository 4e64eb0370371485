// A node that is given by expressions. The host has derived its equations and their adjoints as programs.
#pragma once

#include "kernels/numerics/operations.hpp"
#include "kernels/tile/tile.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Lane>
PHLEET_DEVICE Lane operand(int index, Cells<Lane> registers, Cells<Lane> invariants) {
  return *(index < 0 ? &invariants[-1 - index] : &registers[index]);
}

template <class Lane>
PHLEET_OUTLINED void execute(const Instruction* next, const Instruction* end, Cells<Lane> registers,
                             Cells<Lane> invariants) {
  PHLEET_ROLLED
  for (; next != end; ++next) {
    registers[next->result] =
        apply(next->operation, operand(next->a, registers, invariants), operand(next->b, registers, invariants));
  }
}

template <class T>
class ExpressionNode {
  using Lane = typename T::Lane;
  using Row = ConditionRow;

 public:
  PHLEET_DEVICE static bool is_kind_of(const T& t, int i) { return t.model.nodes[i].form >= 0; }

  PHLEET_DEVICE ExpressionNode(const T& tile, int index)
      : t(tile),
        i(index),
        node(tile.model.nodes[index]),
        form(tile.model.equations.forms[node.form]),
        at{node.n, node.ports, node.disturbances},
        registers(tile.registers()),
        invariants(tile.invariants(index)) {}

  // Computes the invariants. target(r) is an entry of the target, and factors(use) calls use(slot, factor) for each.
  template <class Target, class Factors>
  PHLEET_DEVICE void begin(Target&& target, Factors&& factors) const {
    repeat(form.numbers, [&](int k) { registers[k] = Lane(t.model.constants[node.numbers + k]); });
    repeat(at.n, [&](int r) { registers[form.numbers + r] = target(r); });
    factors([&](int slot, Lane factor) {
      if (slot >= Factor::input && slot < Factor::parameters + form.parameters)
        registers[form.numbers + at.n + slot - Factor::input] = factor;
    });
    run(form.invariants);
    take(form.invariants, 0, form.invariants.results.end - form.invariants.results.begin, invariants);
  }

  PHLEET_DEVICE Lane energy(Cells<Lane> e) const {
    copy(registers + at.error(), at.n, e);
    run(form.energy);
    return result(form.energy, 0);
  }

  // y = G(x) ∇V
  PHLEET_DEVICE void publish(const Frame<Lane>& f) const {
    copy(registers + at.error(), at.n, t.e(f.state, i));
    run(form.publish);
    take(form.publish, 0, at.n, t.grad_v(f, i));
    take_ports(form.publish, at.n, t.y(f, i));
  }

  // ẋ = (Ω(x) − R(x)) ∇V + gain · G(x)ᵀu + E(x)ᵀw
  PHLEET_DEVICE void rate(const Frame<Lane>& f, Cells<Lane> u, Cells<Lane> x_rate) const {
    give_arguments_of_rate(f, u);
    run(form.rate);
    take(form.rate, 0, at.n, x_rate);
  }

  PHLEET_DEVICE void pull_input(const Frame<Lane>& f, Cells<Lane> u, Cells<Lane> x_pull, Lane effort) const {
    copy(registers + at.error(), at.n, t.e(f.state, i));
    copy(registers + at.rate_pull(), at.n, x_pull);
    run(form.pull_input);
    take_ports(form.pull_input, 0, t.u_pull(i));
    repeat(t.shape.m, [&](int c) { t.u_pull(i)[c] += effort * u[c]; });
  }

  // ē = ∂(aᵀẋ + ȳᵀy + cᵀ∇V)/∂e, with a the adjoint of ẋ, and c what the terms add to that of ∇V.
  PHLEET_DEVICE void pull_state(const Frame<Lane>& f, Cells<Lane> y_bar, Cells<Lane> e_bar, Scratch<Lane>) const {
    give_arguments_of_rate(f, t.u(f, i));
    copy(registers + at.rate_pull(), at.n, t.x_pull(i));
    copy(registers + at.output_pull(), at.m, y_bar);
    const Cells<Lane> gradient_bar = registers + at.gradient_pull();
    repeat(at.n, [&](int r) { gradient_bar[r] = Lane{}; });
    t.for_each_term([&](const auto& term) { term.pull_gradient(t, f, i, gradient_bar); });
    const Program& program = t.pulls_conditions() ? form.pull_further : form.pull_state;
    run(program);
    take(program, 0, at.n, e_bar);
    if (!t.pulls_conditions()) return;
    repeat(at.p, [&](int r) { t.condition_pulls(i)[Row::disturbance + r] += result(program, at.n + r); });
    t.condition_pulls(i)[Row::input] += result(program, at.n + at.p);
    repeat(form.parameters,
           [&](int k) { t.factor_results(i)[Factor::parameters + k] += result(program, at.n + at.p + 1 + k); });
  }

 private:
  PHLEET_DEVICE void give_arguments_of_rate(const Frame<Lane>& f, Cells<Lane> u) const {
    repeat(at.n, [&](int r) {
      registers[at.error() + r] = t.e(f.state, i)[r];
      registers[at.gradient() + r] = t.grad_v(f, i)[r];
    });
    copy(registers + at.input(), at.m, u);
    copy(registers + at.disturbance(), at.p, t.conditions(i) + Row::disturbance);
  }

  PHLEET_DEVICE void run(const Program& program) const {
    const Instruction* const all = t.model.equations.instructions;
    execute(all + program.instructions.begin, all + program.instructions.end, registers, invariants);
  }
  PHLEET_DEVICE Lane result(const Program& program, int k) const {
    return operand(t.model.equations.operands[program.results.begin + k], registers, invariants);
  }
  PHLEET_DEVICE void take(const Program& program, int first, int count, Cells<Lane> out) const {
    repeat(count, [&](int k) { out[k] = result(program, first + k); });
  }
  // The ports that this node lacks get 0.
  PHLEET_DEVICE void take_ports(const Program& program, int first, Cells<Lane> out) const {
    repeat(t.shape.m, [&](int c) { out[c] = c < at.m ? result(program, first + c) : Lane{}; });
  }

  const T& t;
  int i;
  const Node& node;
  const Form& form;
  Registers at;
  Cells<Lane> registers;
  Cells<Lane> invariants;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
