// The force f(i, j) on a body from one thing that it senses, and its adjoint. The letters are those of docs/sensing.md.
#pragma once

#include "kernels/model/crowd/pair_network.hpp"
#include "kernels/model/proximity.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

// What f(i, j) depends on; or the adjoints of that.
template <class T>
struct Meeting {
  Point<T> apart;  // to i from j
  Point<T> velocity;
  Point<T> other_velocity;
  Point<T> heading;
};

// n, d, r and s. In the lanes that sense nothing n is 0, and with it the force and all adjoints.
template <class T>
struct Bearing {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

  PHLEET_DEVICE Bearing(const T& t, const Point<T>& apart, Lane inset, Lane is_present) {
    const Sensing<Real>& sensing = t.model.sensing;
    const Real safe = t.model.safe_distance;
    const Lane one(Real(1));
    const Lane length = sqrt(dot<Lane>(t.shape.dimensions, apart, apart));
    const Lane d = if_less(Lane{}, is_present, length - inset, Lane(sensing.range));
    inverse_length = if_less(d, Lane(sensing.range), if_less(Lane{}, length, Real(1) / length, Lane{}), Lane{});
    repeat(t.shape.dimensions, [&](int c) { n[c] = inverse_length * apart[c]; });
    gap = d - safe;
    r = min(max(gap * (1 / (sensing.range - safe)), Lane{}), one);
    s = if_less(Lane{}, gap, min(gap * (1 / (sensing.cushion - safe)), one), Lane(Real(0.01)));
  }

  PHLEET_DEVICE Lane along(const Point<T>& v) const { return dot<Lane>(Fixed<max_dimensions>{}, n, v); }
  PHLEET_DEVICE Lane across(const Point<T>& v) const { return n[0] * v[1] - n[1] * v[0]; }
  // a n + b t
  PHLEET_DEVICE Point<T> from_parts(Lane a, Lane b) const {
    return {{a * n[0] - b * n[1], a * n[1] + b * n[0], a * n[2]}};
  }

  // The barrier's force and its potential, for a `barrier` of 1; the latter over cushion − D.
  PHLEET_DEVICE Lane push() const { return (Real(1) - s) * (Real(1) - s) / s; }
  PHLEET_DEVICE Lane potential() const { return (Real(2) - Real(0.5) * s) * s - log(s) - Real(1.5); }

  Point<T> n;
  Lane inverse_length;
  Lane gap;  // d − D
  Lane r;
  Lane s;
};

// f = (barrier − brake (a − a_j)) (1 − s)² / s · n
//   − steering (1 − r)² [softplus(o_0) a n + softplus(o_1) b t + o_2 (b n − a t)]
template <class T>
class PairForce {
  using Lane = typename T::Lane;
  using Real = typename T::Real;

 public:
  PHLEET_DEVICE PairForce(const T& tile, const Meeting<T>& m, const Bearing<T>& bearing, bool is_obstacle,
                          Scratch<Lane> scratch)
      : t(tile), site(tile), net(tile, scratch), at(bearing), a(at.along(m.velocity)), b(at.across(m.velocity)) {
    const Real per_speed = 1 / t.model.sensing.speed;
    const Lane other_a = at.along(m.other_velocity);
    const typename PairNetwork<T>::Input x{{at.r + at.r - Real(1), per_speed * a, per_speed * b, per_speed * other_a,
                                            per_speed * at.across(m.other_velocity), at.along(m.heading),
                                            at.across(m.heading), Lane(Real(is_obstacle ? 1 : 0))}};
    const auto o = net.forward(x);
    radial = softplus(o[0]);
    sideways = softplus(o[1]);
    turn = o[2];
    parting = a - other_a;
    strength = site.gain(Gain::barrier) - site.gain(Gain::brake) * parting;
    fade = site.gain(Gain::steering) * (Real(1) - at.r) * (Real(1) - at.r);
  }

  PHLEET_DEVICE Point<T> force() const { return at.from_parts(force_along(), -fade * steer_across()); }

  // recall() gives the meeting again, so that it need not stay in registers while the network runs.
  template <class Recall>
  PHLEET_DEVICE Meeting<T> pull(const Point<T>& u_bar, bool learns, Recall&& recall) const {
    const Sensing<Real>& sensing = t.model.sensing;
    const Lane along_bar = at.along(u_bar);
    const Lane across_bar = at.across(u_bar);
    const Lane fade_bar = -(along_bar * steer_along() + across_bar * steer_across());
    const Lane steer_along_bar = -fade * along_bar;
    const Lane steer_across_bar = -fade * across_bar;
    const Lane strength_bar = along_bar * at.push();
    const Lane braked = site.gain(Gain::brake) * strength_bar;
    if (learns) {
      site.gain_sum(Gain::barrier) += site.gain(Gain::barrier) * strength_bar;
      site.gain_sum(Gain::brake) -= braked * parting;
      site.gain_sum(Gain::steering) += fade_bar * fade;
    }
    const auto x_bar = net.backward({{steer_along_bar * a * radial.slope, steer_across_bar * b * sideways.slope,
                                      steer_along_bar * b - steer_across_bar * a}},
                                    learns);

    const Real per_speed = 1 / sensing.speed;
    const Lane a_bar = steer_along_bar * radial.value - steer_across_bar * turn - braked + per_speed * x_bar[1];
    const Lane b_bar = steer_along_bar * turn + steer_across_bar * sideways.value + per_speed * x_bar[2];
    const Lane other_a_bar = braked + per_speed * x_bar[3];
    const Lane other_b_bar = per_speed * x_bar[4];
    const Lane r_bar = Real(2) * (x_bar[0] - site.gain(Gain::steering) * (Real(1) - at.r) * fade_bar);
    const Lane s_bar = along_bar * strength * (Real(1) - Real(1) / (at.s * at.s));
    const Real safe = t.model.safe_distance;
    const Lane d_bar =
        if_less(Lane{}, at.gap, r_bar * (1 / (sensing.range - safe)) + s_bar * (1 / (sensing.cushion - safe)), Lane{});

    const Meeting<T> m = recall();
    Point<T> n_bar{};
    const auto through_parts = [&](const Point<T>& v, Lane of_n, Lane of_t) {
      n_bar[0] += of_n * v[0] + of_t * v[1];
      n_bar[1] += of_n * v[1] - of_t * v[0];
      n_bar[2] += of_n * v[2];
    };
    through_parts(u_bar, force_along(), -fade * steer_across());
    through_parts(m.velocity, a_bar, b_bar);
    through_parts(m.other_velocity, other_a_bar, other_b_bar);
    through_parts(m.heading, x_bar[5], x_bar[6]);
    Meeting<T> bar{
        {}, at.from_parts(a_bar, b_bar), at.from_parts(other_a_bar, other_b_bar), at.from_parts(x_bar[5], x_bar[6])};
    const Lane length_bar = d_bar - at.inverse_length * at.along(n_bar);
    repeat(t.shape.dimensions, [&](int c) { bar.apart[c] = at.inverse_length * n_bar[c] + length_bar * at.n[c]; });
    return bar;
  }

 private:
  PHLEET_DEVICE Lane steer_along() const { return radial.value * a + turn * b; }
  PHLEET_DEVICE Lane steer_across() const { return sideways.value * b - turn * a; }
  PHLEET_DEVICE Lane force_along() const { return strength * at.push() - fade * steer_along(); }

  const T& t;
  SensingSite<T> site;
  PairNetwork<T> net;
  const Bearing<T>& at;
  Lane a;
  Lane b;
  Curve<Lane> radial;
  Curve<Lane> sideways;
  Lane turn;
  Lane parting;
  Lane strength;
  Lane fade;
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
