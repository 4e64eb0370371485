// What a sampled controller remembers between its ticks, and how its messages travel.
//
// A message is g | ŷ. Each node has its held output ξ̇ | a, and then a ring of its last delay + 1 messages. After all
// nodes, each channel has an inbox: the message last heard, and 1 if this tick's was lost. The adjoints have the same
// places, but there a channel belongs to its sender.
//
// A held ξ̇ moves ξ by ξ̇ / rate in a tick under any integrator, so the integrator knows nothing of sampling.
#pragma once

#include "kernels/model/world/scenario.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// The tick that begins with this sub-step of the job, if one does.
template <class T>
PHLEET_DEVICE Tick tick_at(const T& t, int substep) {
  if (!t.is_sampled() || substep % t.job.scheme.tick_substeps != 0) return {};
  const int delay = t.model.world.sampling.delay;
  const int index = t.job.first_step * t.model.world.sampling.ticks + substep / t.job.scheme.tick_substeps;
  return {index, index % (delay + 1), index > delay ? (index - delay) % (delay + 1) : 0};
}

template <class T>
class Radio {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE Radio(const T& tile, int node) : t(tile), sampling(tile.model.world.sampling), i(node) {}

  PHLEET_DEVICE Cells<Lane> memory() const { return t.cold + t.job.layout.radio; }
  PHLEET_DEVICE Cells<Lane> pulls() const { return t.cold + t.job.layout.radio_pulls; }

  // Calls f(row) for this node's rows of the memory.
  template <class F>
  PHLEET_DEVICE void for_each_row(F&& f) const {
    repeat(node_size(), [&](int row) { f(i * node_size() + row); });
    const int first = inbox_row(sampling.first_channel[i]);
    repeat(inbox_row(sampling.first_channel[i + 1]) - first, [&](int row) { f(first + row); });
  }

  // The message that channel l has heard: now, or on the way back at the frame's tick.
  template <bool Taped>
  PHLEET_DEVICE Cells<Lane> heard(const Frame<Lane>& f, int l) const {
    return Taped ? f.inboxes + l * (size() + 1) : memory() + inbox_row(l);
  }

  // ŷ = y + noise
  PHLEET_DEVICE void send(const Frame<Lane>& f) const {
    const Cells<Lane> message = in_ring(memory(), i, f.tick.sent);
    copy(message, size(), t.g(f, i));
    Scenario<T>(t).noise(i, f.tick.index, [&](int c, Lane noise) { message[t.shape.q + c] += noise; });
  }

  // The team must have synchronised since all have sent.
  template <bool Keep>
  PHLEET_DEVICE void receive(const Frame<Lane>& f) const {
    Scenario<T>(t).losses(i, f.tick.index, [&](int l, Lane lost) {
      const int j = sampling.channels[l].node;
      const auto arriving = held(in_ring(memory(), j, j == i ? f.tick.sent : f.tick.arriving), size());
      const Cells<Lane> inbox = heard<false>(f, l);
      const auto before = held(inbox, size());
      repeat(size(), [&](int r) {
        inbox[r] = if_less(Lane{}, lost, before[r], arriving[r]);
        if constexpr (Keep) heard<true>(f, l)[r] = inbox[r];
      });
      if constexpr (Keep) heard<true>(f, l)[size()] = lost;
    });
  }

  // The adjoint of what the other end of channel l has heard from this node. Listeners' adjoints are added to it.
  PHLEET_DEVICE Cells<Lane> owed(int l) const { return pulls() + inbox_row(l); }

  // The adjoint of receive() and send(): takes what is owed back to the tick at which it was sent, and gives this
  // tick's.
  template <class GBar, class YBar>
  PHLEET_DEVICE void pull(const Frame<Lane>& f, GBar&& g_bar, YBar&& y_bar) const {
    PHLEET_ROLLED
    for (int l = sampling.first_channel[i]; l < sampling.first_channel[i + 1]; ++l) {
      const Channel channel = sampling.channels[l];
      const Lane lost = heard<true>(f, channel.back)[size()];
      const Cells<Lane> to = in_ring(pulls(), i, channel.node == i ? f.tick.sent : f.tick.arriving);
      const auto all = held(owed(l), size());
      const auto before = held(to, size());
      repeat(size(), [&](int r) {
        to[r] = before[r] + if_less(Lane{}, lost, Lane{}, all[r]);
        owed(l)[r] = if_less(Lane{}, lost, all[r], Lane{});
      });
    }
    take(in_ring(pulls(), i, f.tick.sent), g_bar, y_bar);
  }

  // At a tick it keeps the controller's output, and between ticks it gives that.
  template <class Rate, class Input>
  PHLEET_DEVICE void hold(const Frame<Lane>& f, Rate&& xi_rate, Input&& applied) const {
    const Cells<Lane> output = memory() + i * node_size();
    if (t.controls(f)) {
      copy(output, t.shape.q, xi_rate);
      copy(output + t.shape.q, t.shape.m, applied);
    } else {
      copy(xi_rate, t.shape.q, output);
      copy(applied, t.shape.m, output + t.shape.q);
    }
  }

  // Sums the adjoints of ξ̇ and a over a tick, and at its start puts the sums in their place.
  PHLEET_DEVICE void pull_hold(const Frame<Lane>& f) const {
    const Cells<Lane> sums = pulls() + i * node_size();
    const auto add = [&](Cells<Lane> to, auto count, Cells<Lane> more) {
      assign<Lane>(to, count, [&](auto& sum) {
        sum.start_from(to);
        sum += more;
      });
    };
    add(sums, t.shape.q, t.xi_pull(i));
    add(sums + t.shape.q, t.shape.m, t.u_pull(i));
    if (t.controls(f)) take(sums, t.xi_pull(i), t.u_pull(i));
  }

 private:
  PHLEET_DEVICE auto size() const { return t.shape.q + t.shape.m; }
  PHLEET_DEVICE int node_size() const { return (sampling.delay + 2) * size(); }
  PHLEET_DEVICE int inbox_row(int l) const { return t.model.sizes.nodes * node_size() + l * (size() + 1); }
  PHLEET_DEVICE Cells<Lane> in_ring(Cells<Lane> area, int node, int slot) const {
    return area + (node * node_size() + (1 + slot) * size());
  }

  // Moves q and then m values out, and leaves zeros.
  template <class First, class Second>
  PHLEET_DEVICE void take(Cells<Lane> from, First&& first, Second&& second) const {
    copy(first, t.shape.q, from);
    copy(second, t.shape.m, from + t.shape.q);
    repeat(size(), [&](int r) { from[r] = Lane{}; });
  }

  const T& t;
  const Sampling<Real>& sampling;
  int i;
};

// The message g | y that channel l brings from node j: through the radio, or else at once.
template <bool Taped, class T, class Lane>
PHLEET_DEVICE Cells<Lane> heard(const T& t, const Frame<Lane>& f, int l, int j) {
  if constexpr (T::Shape::rough) {
    return t.team.base(t.is_sampled() ? Radio<T>(t, j).template heard<Taped>(f, l) : t.g(f, j));
  } else {
    return t.g(f, j);
  }
}

// Writes a record: the state, and what the radio remembers.
template <class T, class Lane>
PHLEET_OUTLINED void write_record(const T& t, Cells<Lane> record, Cells<Lane> state) {
  t.copy_state(record, state);
  if constexpr (T::Shape::rough) {
    if (!t.is_sampled()) return;
    t.for_each_node([&](int i) {
      const Radio<T> radio(t, i);
      radio.for_each_row([&](int row) { record[t.job.layout.state_size + row] = radio.memory()[row]; });
    });
  }
}

// Gives the radio the memory of a record, or with none an empty one.
template <class T, class Lane>
PHLEET_OUTLINED void recall(const T& t, Cells<Lane> record, bool is_record) {
  if (!t.is_sampled()) return;
  t.for_each_node([&](int i) {
    const Radio<T> radio(t, i);
    radio.for_each_row(
        [&](int row) { radio.memory()[row] = is_record ? record[t.job.layout.state_size + row] : Lane{}; });
  });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
