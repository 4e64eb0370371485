// u_i += pull · γ_i − drag · v_i + Σ_j f(i, j), with γ = −e / √(softness² + ‖e‖²), and its adjoint.
#pragma once

#include "kernels/model/crowd/meetings.hpp"
#include "kernels/model/crowd/pair_force.hpp"
#include "kernels/model/world/scenario.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class T>
class Senses {
  using Lane = typename T::Lane;
  using Real = typename T::Real;
  using Row = SenseRow;
  using ForceSums = Meetings<T, false>;
  using PullSums = Meetings<T, true>;

 public:
  PHLEET_DEVICE explicit Senses(const T& tile) : t(tile), site(tile) {}

  // The whole team calls this once all y are published, and then each worker add_force() for its nodes.
  PHLEET_OUTLINED void sense(const Frame<Lane>& f) const {
    observe(f, false);
    add_up_meetings<ForceSums>([&](const Meeting<T>& meeting, const Bearing<T>& bearing, const auto&, auto& own,
                                   auto&) { add(own, PairForce<T>(t, meeting, bearing, false, t.scratch()).force()); });
    for_each_body([&](int, int b) {
      const Point<T> velocity = read(b, Row::velocity);
      const Point<T> heading = read(b, Row::heading);
      Point<T> u;
      repeat(t.shape.dimensions,
             [&](int c) { u[c] = site.gain(Gain::pull) * heading[c] - site.gain(Gain::drag) * velocity[c]; });
      with_sums<ForceSums>(b, [&](const auto& force) { add(u, force); });
      for_each_sensed(t, b, [&](const Neighbour<T>& other, const Point<T>& apart, Lane inset, Scratch<Lane> scratch) {
        const Meeting<T> meeting{apart, velocity, other.velocity(), heading};
        const Bearing<T> bearing(t, apart, inset, other.is_present);
        add(u, PairForce<T>(t, meeting, bearing, other.is_obstacle, scratch).force());
      });
      copy(senses_of(t, b) + Row::force, t.shape.dimensions, u);
    });
  }

  PHLEET_DEVICE void add_force(int i, Cells<Lane> u) const {
    for_each_axis(i, [&](int c, Cells<Lane> own) { u[c] += own[Row::force + c]; });
  }

  // The whole team calls this once all ū are synchronised, and then each worker the next two for its nodes.
  PHLEET_OUTLINED void pull(const Frame<Lane>& f) const {
    observe(f, true);
    add_up_meetings<PullSums>([&](const Meeting<T>& meeting, const Bearing<T>& bearing, const auto& body, auto& own,
                                  auto& others) {
      const Meeting<T> bar =
          PairForce<T>(t, meeting, bearing, false, t.scratch()).pull(point_in(body + Row::force), site.learns(), [&] {
            return meeting;
          });
      add_own_part(own, bar);
      add_others_part(others, bar);
    });
    for_each_body([&](int, int b) {
      with_sums<PullSums>(b,
                          [&](const auto& pulls) { copy(senses_of(t, b) + Row::pulls, Fixed<Row::force>{}, pulls); });
      for_each_sensed(t, b, [&](const Neighbour<T>& other, const Point<T>& apart, Lane inset, Scratch<Lane> scratch) {
        // A CPU has one worker here, which hands the other body its part. A GPU's each go through f(j, i) for their
        // own.
        repeat(T::Team::is_simd || other.is_obstacle ? 1 : 2,
               [&](int side) { pull_pair(b, other, apart, inset, side != 0, scratch); });
      });
    });
    for_each_body([&](int i, int b) { pull_own(f, i, b); });
  }

  PHLEET_DEVICE void pull_output(int i, Cells<Lane> y_bar) const {
    for_each_axis(i, [&](int c, Cells<Lane> own) { y_bar[c] += own[Row::pulls + Row::velocity + c]; });
  }
  PHLEET_DEVICE void pull_state(int i, Cells<Lane> e_bar) const {
    for_each_axis(
        i, [&](int c, Cells<Lane> own) { e_bar[position_entry(t, i, c)] += own[Row::pulls + Row::position + c]; });
  }

  // Adds this worker's part of the potentials, and of their rate of change along `rates`. It follows sense(f).
  PHLEET_DEVICE void add_energy(const Frame<Lane>& f, Cells<Lane> rates, Lane& energy, Lane& power) const {
    const Real barrier = site.gain(Gain::barrier);
    const Real depth = t.model.sensing.cushion - t.model.safe_distance;
    constexpr int potential_row = max_dimensions;  // after the push
    add_up_meetings<ForceSums>([&](const Meeting<T>&, const Bearing<T>& bearing, const auto&, auto& own, auto&) {
      add(own, bearing.from_parts(conservative_push(bearing), Lane{}));
      own[potential_row] += bearing.potential();
    });
    for_each_body([&](int i, int b) {
      const Point<T> speed = position_error(t, rates, i);
      energy += site.gain(Gain::pull) * (softened_length(position_error(t, f.state, i)) - site.gain(Gain::softness));
      power -= site.gain(Gain::pull) * dot<Lane>(t.shape.dimensions, read(b, Row::heading), speed);
      with_sums<ForceSums>(b, [&](const auto& sums) {
        energy += Real(0.5) * barrier * depth * sums[potential_row];
        power -= barrier * dot<Lane>(t.shape.dimensions, sums, speed);
      });
      for_each_sensed(t, b, [&](const Neighbour<T>& other, const Point<T>& apart, Lane inset, Scratch<Lane>) {
        const Bearing<T> bearing(t, apart, inset, other.is_present);
        energy += Real(other.is_obstacle ? 1 : 0.5) * barrier * depth * bearing.potential();
        power -= barrier * conservative_push(bearing) * bearing.along(speed);
      });
    });
  }

 private:
  // f(node, body)
  template <class F>
  PHLEET_DEVICE void for_each_body(F&& f) const {
    t.for_each_node([&](int i) {
      if (t.model.body_of_node[i] >= 0) f(i, t.model.body_of_node[i]);
    });
  }
  // f(c, its record) for each axis along which node i moves.
  template <class F>
  PHLEET_DEVICE void for_each_axis(int i, F&& f) const {
    const int b = t.model.body_of_node[i];
    repeat(b < 0 ? 0 : t.model.grid.dimensions, [&](int c) { f(c, senses_of(t, b)); });
  }

  // Where there are Meetings, calls f(meeting, bearing, the body's rows, its terms, the other's terms) for them.
  template <class Sums, class F>
  PHLEET_DEVICE void add_up_meetings(F&& f) const {
    if constexpr (T::Team::is_simd) {
      if (!has_meetings(t)) return;
      Sums(t).add_up([&](const auto& body, const auto& other, Lane is_present, auto& own, auto& others) {
        const Meeting<T> meeting{difference(t, body + Row::position, other + Row::position),
                                 point_in(body + Row::velocity), point_in(other + Row::velocity),
                                 point_in(body + Row::heading)};
        f(meeting, Bearing<T>(t, meeting.apart, Lane{}, is_present), body, own, others);
      });
    }
  }
  // And then f(body b's sums).
  template <class Sums, class F>
  PHLEET_DEVICE void with_sums(int b, F&& f) const {
    if constexpr (T::Team::is_simd) {
      if (has_meetings(t)) f(Sums(t).sums_of(b));
    }
  }

  template <class Rows>
  PHLEET_DEVICE Point<T> point_in(const Rows& rows) const {
    Point<T> point;
    copy(point, t.shape.dimensions, rows);
    return point;
  }
  PHLEET_DEVICE Point<T> read(int b, int row) const { return point_in(senses_of(t, b) + row); }
  template <class To, class More>
  PHLEET_DEVICE void add(To&& to, const More& more) const {
    repeat(t.shape.dimensions, [&](int c) { to[c] += more[c]; });
  }
  // The adjoints of f(i, j) go to the pulls of i, and to those of j.
  template <class Pulls>
  PHLEET_DEVICE void add_own_part(Pulls&& pulls, const Meeting<T>& bar) const {
    add(pulls + Row::position, bar.apart);
    add(pulls + Row::velocity, bar.velocity);
    add(pulls + Row::heading, bar.heading);
  }
  template <class Pulls>
  PHLEET_DEVICE void add_others_part(Pulls&& pulls, const Meeting<T>& bar) const {
    add(pulls + Row::position, difference(t, Point<T>{}, bar.apart));
    add(pulls + Row::velocity, bar.other_velocity);
  }

  // Bodies that overlap are pushed apart, but not by the potential.
  PHLEET_DEVICE static Lane conservative_push(const Bearing<T>& at) {
    return if_less(Lane{}, at.gap, at.push(), Lane{});
  }
  PHLEET_DEVICE Lane softened_length(const Point<T>& e) const {
    return sqrt(site.gain(Gain::softness) * site.gain(Gain::softness) + dot<Lane>(t.shape.dimensions, e, e));
  }

  // Publishes what others sense. A GPU also sorts the bodies.
  PHLEET_OUTLINED void observe(const Frame<Lane>& f, bool pulls) const {
    for_each_body([&](int i, int b) {
      const Cells<Lane> own = senses_of(t, b);
      repeat(t.job.layout.sense_size, [&](int row) { own[row] = Lane{}; });
      const Point<T> e = position_error(t, f.state, i);
      const Lane scale = Real(-1) / softened_length(e);
      copy(own + Row::position, t.shape.dimensions, position(t, f.state, i));
      repeat(t.shape.dimensions, [&](int c) { own[Row::heading + c] = scale * e[c]; });
      for_each_axis(i, [&](int c, Cells<Lane>) {
        own[Row::velocity + c] = t.y(f, i)[c];
        if (pulls) own[Row::force + c] = t.u_pull(i)[c];
      });
      if (t.is_sampled())
        Scenario<T>(t).noise(i, f.tick.index, [&](int c, Lane noise) { own[Row::velocity + c] += noise; });
    });
    if (!has_meetings(t)) t.team.sync();
    if constexpr (!T::Team::is_simd) {
      if (t.model.grid.buckets > 0) sensing_grid(t).sort(Lane(Real(1.001) * t.model.sensing.range));
    }
  }

  // Body b's part of the adjoint of f(b, other), or if `mirrored` of f(other, b).
  PHLEET_DEVICE void pull_pair(int b, const Neighbour<T>& other, const Point<T>& apart, Lane inset, bool mirrored,
                               Scratch<Lane> scratch) const {
    const auto of_subject = [&](int row) { return mirrored ? other.read(row) : read(b, row); };
    const auto look = [&] {
      return Meeting<T>{mirrored ? difference(t, Point<T>{}, apart) : apart, of_subject(Row::velocity),
                        mirrored ? read(b, Row::velocity) : other.velocity(), of_subject(Row::heading)};
    };
    const Meeting<T> meeting = look();
    const Bearing<T> bearing(t, meeting.apart, inset, other.is_present);
    const Meeting<T> bar = PairForce<T>(t, meeting, bearing, other.is_obstacle, scratch)
                               .pull(of_subject(Row::force), site.learns() && !mirrored,
                                     [&] { return T::Team::is_simd ? meeting : look(); });
    const Cells<Lane> own = senses_of(t, b) + Row::pulls;
    if (mirrored) return add_others_part(own, bar);
    add_own_part(own, bar);
    if (T::Team::is_simd && !other.is_obstacle) add_others_part(senses_of(t, other.common) + Row::pulls, bar);
  }

  // With ρ = 1 / √(softness² + ‖e‖²):  ē = ρ (γᵀγ̄ γ − γ̄), and the logarithm of the softness gets −softness² ρ² γᵀγ̄.
  PHLEET_DEVICE void pull_own(const Frame<Lane>& f, int i, int b) const {
    const Cells<Lane> own = senses_of(t, b) + Row::pulls;
    const Point<T> u_bar = read(b, Row::force);
    const Point<T> heading = read(b, Row::heading);
    Point<T> heading_bar;
    repeat(t.shape.dimensions,
           [&](int c) { heading_bar[c] = own[Row::heading + c] + site.gain(Gain::pull) * u_bar[c]; });
    const Lane rho = Real(1) / softened_length(position_error(t, f.state, i));
    const Lane along = dot<Lane>(t.shape.dimensions, heading, heading_bar);
    repeat(t.shape.dimensions, [&](int c) {
      own[Row::position + c] += rho * (along * heading[c] - heading_bar[c]);
      own[Row::velocity + c] -= site.gain(Gain::drag) * u_bar[c];
    });
    if (!site.learns()) return;
    const Lane softened = site.gain(Gain::softness) * rho;
    site.gain_sum(Gain::pull) += site.gain(Gain::pull) * dot<Lane>(t.shape.dimensions, heading, u_bar);
    site.gain_sum(Gain::drag) -= site.gain(Gain::drag) * dot<Lane>(t.shape.dimensions, read(b, Row::velocity), u_bar);
    site.gain_sum(Gain::softness) -= softened * softened * along;
  }

  const T& t;
  SensingSite<T> site;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
