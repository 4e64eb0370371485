// What a sampled controller remembers between its ticks, and how its messages travel.
//
// A message is g | ŷ, and as long as a node's held output ξ̇ | a. The memory has all nodes' outputs; then for each node
// a ring of its last delay + 1 messages; and then for each channel an inbox: the message last heard, and 1 if this
// tick's was lost. The adjoints have the same places, but there a channel belongs to its sender.
//
// A held ξ̇ moves ξ by ξ̇ / rate in a tick under any integrator, so the integrator treats it as any other rate.
#pragma once

#include "kernels/world/scenario.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// A moment at which a sampled controller acts.
struct Tick {
  int index = -1;  // from the start of the run; −1 where the controller holds its output
  int sent = 0;    // the slots of the ring that take this tick's message, and that have the arriving one
  int arriving = 0;
};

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

 public:
  PHLEET_DEVICE explicit Radio(const T& tile) : t(tile), sampling(tile.model.world.sampling) {}

  PHLEET_DEVICE Cells<Lane> memory() const { return t.cold + t.job.layout.radio; }
  PHLEET_DEVICE Cells<Lane> adjoints() const { return t.cold + t.job.layout.radio_adjoints; }
  PHLEET_DEVICE int inbox_row(int channel) const { return ring_row(t.model.sizes.nodes, 0) + channel * (size() + 1); }

  // Calls f(row) for the rows of this worker's nodes.
  template <class F>
  PHLEET_DEVICE void for_each_row(F&& f) const {
    const auto between = [&](int first, int end) { repeat(end - first, [&](int row) { f(first + row); }); };
    t.for_each_node([&](int i) {
      between(i * size(), (i + 1) * size());
      between(ring_row(i, 0), ring_row(i + 1, 0));
      between(inbox_row(sampling.first_channel[i]), inbox_row(sampling.first_channel[i + 1]));
    });
  }

  // Node i's message is at messages + i · stride. Where `taped` is not null, it gets a copy of the inboxes.
  PHLEET_OUTLINED void transmit(Tick tick, Cells<Lane> messages, int stride, Cells<Lane> taped) const {
    t.for_each_node([&](int i) { copy(memory() + ring_row(i, tick.sent), size(), messages + i * stride); });
    t.team.sync_neighbours();
    t.for_each_node([&](int i) {
      Scenario<T>(t).losses(i, tick.index, [&](int l, Lane lost) {
        const int j = sampling.channels[l].node;
        const auto arriving = held(memory() + ring_row(j, j == i ? tick.sent : tick.arriving), size());
        const Cells<Lane> inbox = memory() + inbox_row(l);
        const auto before = held(inbox, size());
        const Cells<Lane> copies = taped.first != nullptr ? taped + l * (size() + 1) : inbox;
        repeat(size(), [&](int r) { copies[r] = inbox[r] = if_less(Lane{}, lost, before[r], arriving[r]); });
        if (taped.first != nullptr) copies[size()] = lost;
      });
    });
  }

  // Takes the adjoints of what the listeners have heard back to the tick at which it was sent, and gives those of this
  // tick's messages.
  PHLEET_OUTLINED void transmit_adjoint(Tick tick, Cells<Lane> messages, int stride, Cells<Lane> taped) const {
    t.for_each_node([&](int i) {
      PHLEET_ROLLED
      for (int l = sampling.first_channel[i]; l < sampling.first_channel[i + 1]; ++l) {
        const Channel channel = sampling.channels[l];
        const Lane lost = taped[channel.back * (size() + 1) + size()];
        const Cells<Lane> inbox = adjoints() + inbox_row(l);
        const Cells<Lane> sent = adjoints() + ring_row(i, channel.node == i ? tick.sent : tick.arriving);
        const auto all = held(inbox, size());
        const auto before = held(sent, size());
        repeat(size(), [&](int r) {
          sent[r] = before[r] + if_less(Lane{}, lost, Lane{}, all[r]);
          inbox[r] = if_less(Lane{}, lost, all[r], Lane{});
        });
      }
      const Cells<Lane> now = adjoints() + ring_row(i, tick.sent);
      copy(messages + i * stride, size(), now);
      repeat(size(), [&](int r) { now[r] = Lane{}; });
    });
  }

  PHLEET_DEVICE void clear_held_adjoints() const {
    t.team.for_each_row(t.model.sizes.nodes, size(),
                        [&](int first, auto count) { repeat(count, [&](int r) { adjoints()[first + r] = Lane{}; }); });
  }

 private:
  PHLEET_DEVICE auto size() const { return t.shape.q + t.shape.m; }
  PHLEET_DEVICE int ring_row(int node, int slot) const {
    return (t.model.sizes.nodes + node * (sampling.delay + 1) + slot) * size();
  }

  const T& t;
  const Sampling<typename T::Real>& sampling;
};

// Writes a record: the state, and what the radio remembers.
template <class T, class Lane>
PHLEET_OUTLINED void write_record(const T& t, Cells<Lane> record, Cells<Lane> state) {
  t.copy_state(record, state);
  if (!t.is_sampled()) return;
  const Radio<T> radio(t);
  radio.for_each_row([&](int row) { record[t.job.layout.state_size + row] = radio.memory()[row]; });
}

// Gives the radio the memory of a record, or with none an empty one.
template <class T, class Lane>
PHLEET_OUTLINED void recall(const T& t, Cells<Lane> record, bool is_record) {
  if (!t.is_sampled()) return;
  const Radio<T> radio(t);
  radio.for_each_row(
      [&](int row) { radio.memory()[row] = is_record ? record[t.job.layout.state_size + row] : Lane{}; });
}

}  // namespace phleet::kernels::inline PHLEET_TARGET
