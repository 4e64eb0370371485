// A tile whose field comes from a traced loop. It points the loop's arrays at the tile's memory, and runs the rounds.
#pragma once

#include "kernels/cpu/interpreter.hpp"
#include "kernels/cpu/team.hpp"
#include "kernels/model/world/scenario.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// All that is left to fix is how many coordinates a position has.
template <int D>
struct TracedShape : Rough<GeneralShape> {
  Fixed<D> dimensions;
  Fixed<2 * D + 1> places;

  explicit TracedShape(const Sizes& sizes) : Rough<GeneralShape>(sizes) {}
};

template <class Number, int D, Task... Tasks>
class TracedTile : public Tile<TracedShape<D>, CpuTeam<Number>, Tasks...> {
  using Base = Tile<TracedShape<D>, CpuTeam<Number>, Tasks...>;

 public:
  using Real = Number;
  using Lane = Simd<Real>;
  static constexpr bool serves_crowds = false;
  static constexpr bool serves_expressions = false;

  TracedTile(const Base& tile, const abi::Loop<Real>& code) : Base(tile), loop(code) {
    for (std::size_t a = 0; a < loop.arrays.size(); ++a) arrays[a] = address_of(loop.arrays[a], 0);
    bind(abi::Role::disturbance, this->conditions(0) + ConditionRow::disturbance);
    for (std::size_t s = 0; s < loop.edge_sets.size(); ++s) {
      edges[3 * s] = loop.edge_sets[s].first.data();
      edges[3 * s + 1] = loop.edge_sets[s].far_node.data();
      edges[3 * s + 2] = loop.edge_sets[s].reverse.data();
    }
  }

  // The array's own place in the workspace, wherever it is bound.
  Cells<Lane> home_of(int array) const { return workspace() + loop.arrays[array].first; }
  void bind(int array, Cells<Lane> cells) const { arrays[array] = cells.first; }

  void enter_slice(int slice) const {
    if (std::exchange(bound_slice, slice) == slice) return;
    for (std::size_t a = abi::Role::count; a < loop.arrays.size(); ++a) {
      if (loop.arrays[a].slice_stride != 0) arrays[a] = address_of(loop.arrays[a], slice);
    }
  }

  void run(abi::RoundName name) const {
    for (const abi::Kind& kind : loop.kinds) {
      const abi::Round& round = kind.rounds[static_cast<int>(name)];
      const int count = static_cast<int>(kind.nodes.size());
      if (round.compiled != nullptr) {
        round.compiled(arrays, kind.nodes.data(), count, edges, reinterpret_cast<void (*)()>(apply_to_vectors<Real>));
      } else {
        Interpreter<Real>(loop, arrays).run(round, kind.nodes.data(), count);
      }
    }
  }

  // Of all nodes, in the last stage.
  Lane effort() const {
    Lane sum{};
    this->for_each_node([&](int i) { sum += home_of(abi::Role::effort)[i]; });
    return sum;
  }

  // Computes what holds for a whole run, from each sample's factors and targets.
  void begin() const {
    const Scenario<TracedTile> scenario(*this);
    const int factors = loop.arrays[abi::Role::factors].stride;
    const int targets = loop.arrays[abi::Role::targets].stride;
    this->for_each_node([&](int i) {
      scenario.all_factors(i, [&](int slot, Lane factor) { home_of(abi::Role::factors)[i * factors + slot] = factor; });
      repeat(targets, [&](int r) { home_of(abi::Role::targets)[i * targets + r] = scenario.whole_target(i, r); });
    });
    run(abi::RoundName::prepare);
    for (int cell = loop.totals.begin; cell < loop.totals.end; ++cell) workspace()[cell] = Lane{};
  }

  // Adds the adjoints of the stage that has just been reversed to the gradient of its slice.
  void learn_slice(int slice) const {
    constexpr int lanes = Lane::size;
    for (const auto [array, weights] : loop.slice_adjoints) {
      const abi::Array& place = loop.arrays[weights];
      Real* const to = this->network_gradient + (place.first + slice * place.slice_stride);
      const Cells<Lane> from = home_of(array);
      const int count = this->model.sizes.nodes * place.stride;
      int done = 0;
      for (; done + lanes <= count; done += lanes)
        this->add_gradient(to + done, Fixed<lanes>{}, [&](int k) { return from[done + k]; });
      this->add_gradient(to + done, count - done, [&](int k) { return from[done + k]; });
    }
  }

  // Adds the totals of the whole run to the gradient of the links.
  void learn_links() const {
    for (const auto [from, to, factor] : loop.shares)
      this->add_gradient(this->link_gradient + to, Fixed<1>{},
                         [&, cell = from, sign = Real(factor)](int) { return sign * workspace()[cell]; });
  }

 private:
  Cells<Lane> workspace() const { return this->hot + this->job.layout.workspace; }

  void* address_of(const abi::Array& array, int slice) const {
    if (array.holds_lanes()) return (workspace() + array.first).first;
    const Real* const storage = array.storage == abi::Storage::numbers   ? loop.numbers.data()
                                : array.storage == abi::Storage::network ? this->network
                                                                         : this->links;
    return const_cast<Real*>(storage + (array.first + slice * array.slice_stride));  // no piece writes to numbers
  }

  const abi::Loop<Real>& loop;
  mutable void* arrays[abi::most_arrays]{};
  mutable int bound_slice = 0;
  const int* edges[3 * abi::most_edge_sets]{};
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
