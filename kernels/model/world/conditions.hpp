// What each sample's nodes meet: their coefficients, targets and disturbances. The plant reads them from
// t.conditions(i), and for a search adds its adjoints to t.condition_pulls(i): those of w, and of the
// coefficients' logarithms.
#pragma once

#include "kernels/model/plant/expression_node.hpp"
#include "kernels/model/world/scenario.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class Conditions {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = ConditionRow;

 public:
  PHLEET_DEVICE explicit Conditions(const T& tile) : t(tile), scenario(tile) {}

  // Sets what holds for the whole run. A heavier body has a smaller Q.
  PHLEET_OUTLINED void begin() const {
    t.for_each_node([&](int i) {
      const Cells<Lane> own = t.conditions(i);
      const Vec<Lane, 4> factors = scenario.factors(i);
      const bool is_mass = t.model.nodes[i].momenta > 0;
      own[Row::upper] = is_mass ? Real(1) / factors[Factor::mass] : factors[Factor::quadratic];
      own[Row::lower] = is_mass ? factors[Factor::stiffness] : factors[Factor::quadratic];
      own[Row::ridges] = is_mass ? Lane(Real(1)) : factors[Factor::ridges];
      own[Row::dissipation] = factors[Factor::dissipation];
      own[Row::input] = factors[Factor::input];
      own[Row::onset] = scenario.onset(i);
      repeat(t.shape.dimensions, [&](int c) { own[Row::target + c] = scenario.target(i, c); });
      repeat(t.shape.p, [&](int r) { own[Row::disturbance + r] = Lane{}; });
      if constexpr (T::serves_expressions) {
        if (!ExpressionNode<T>::is_kind_of(t, i)) return;
        ExpressionNode<T>(t, i).begin([&](int r) { return scenario.whole_target(i, r); },
                                      [&](auto&& use) { scenario.all_factors(i, use); });
      }
    });
  }

  // Sets w for step k of the job. If it `follows` step k − 1, there is mostly nothing to do.
  PHLEET_OUTLINED void enter_step(int k, bool follows) const {
    const int step = t.job.first_step + k;
    const int index = scenario.level_in(step);
    const DisturbanceTiming& timing = t.model.world.disturbance;
    const bool may_hit = timing.kind == DisturbanceKind::step && step <= timing.until;
    if (follows && !may_hit && index == scenario.level_in(step - 1)) return;
    t.for_each_node([&](int i) {
      scenario.level(i, index, [&](int r, Lane w) { t.conditions(i)[Row::disturbance + r] = once_hit(i, step, w); });
    });
  }

  PHLEET_OUTLINED void begin_return() const {
    t.for_each_node([&](int i) {
      repeat(Row::disturbance + t.shape.p, [&](int row) { t.condition_pulls(i)[row] = Lane{}; });
      if constexpr (T::serves_expressions)
        repeat(t.model.sizes.factors, [&](int k) { t.factor_results(i)[k] = Lane{}; });
      repeat(t.job.results.disturbance.length,
             [&](int index) { repeat(t.shape.p, [&](int r) { level_pull(i, index)[r] = Lane{}; }); });
    });
  }

  // The adjoint of enter_step().
  PHLEET_DEVICE void leave_step(int k) const {
    const int step = t.job.first_step + k;
    const int index = scenario.level_in(step);
    t.for_each_node([&](int i) {
      const Cells<Lane> w_pull = t.condition_pulls(i) + Row::disturbance;
      repeat(t.shape.p, [&](int r) {
        if (index >= 0 && index < t.job.results.disturbance.length)
          level_pull(i, index)[r] += once_hit(i, step, w_pull[r]);
        w_pull[r] = Lane{};
      });
    });
  }

  // The adjoint of begin().
  PHLEET_OUTLINED void finish() const {
    t.for_each_node([&](int i) {
      const Cells<Lane> own = t.conditions(i);
      const Cells<Lane> pull = t.condition_pulls(i);
      const Cells<Lane> out = t.factor_results(i);
      const auto over = [&](int row) { return pull[row] / own[row]; };
      const bool is_mass = t.model.nodes[i].momenta > 0;
      out[Factor::mass] = is_mass ? -pull[Row::upper] * own[Row::upper] : over(Row::upper) + over(Row::lower);
      out[Factor::stiffness] = over(is_mass ? Row::lower : Row::ridges);
      out[Factor::dissipation] = over(Row::dissipation);
      out[Factor::input] = over(Row::input);
    });
  }

 private:
  PHLEET_DEVICE Lane once_hit(int i, int step, Lane x) const {
    return if_less(Lane(Real(step)), t.conditions(i)[Row::onset], Lane{}, x);
  }
  PHLEET_DEVICE Cells<Lane> level_pull(int i, int index) const {
    return t.output + (t.job.results.disturbance.row + (std::int64_t{index} * t.model.sizes.nodes + i) * t.shape.p);
  }

  const T& t;
  Scenario<T> scenario;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
