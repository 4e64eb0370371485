#include "host/stability/survey.hpp"

#include <algorithm>

#include "host/stability/arnoldi.hpp"

namespace phleet::host::stability {
namespace {

// Moves a state, and after it the messages on their way, oldest first. A sampled loop takes its ticks. A continuous one
// takes the trapezoidal rule, which keeps each mode on its side of the axis, and is exact but for a delay.
class Motion {
 public:
  explicit Motion(const TimedLoop& timed) : loop(timed), sent(used_columns(timed.late)) {
    Sparse now = loop.now;
    double late_share = 1;
    if (is_sampled()) {
      h = loop.timing.period;
      lag = loop.delay_ticks();
    } else if (sent.empty()) {
      h = 2 / loop.speed;
    } else {
      // A mode that a delay τ is the first to upset turns by less than 2π within τ, so a few steps in τ follow it.
      const double steps = 2 * loop.speed * loop.timing.delay;
      lag = static_cast<int>(std::clamp(std::ceil(steps), 1.0, loop.size() > 1000 ? 16.0 : 48.0));
      late_share = std::min(steps, 1.0);  // a delay within one step is interpolated
      h = loop.timing.delay / lag / late_share;
      now = sum(now, loop.late, 1 - late_share);
    }
    const Sparse unit = identity(loop.size());
    if (is_sampled()) {
      step = sum(unit, now, h);
    } else {
      implicit.emplace(std::initializer_list<Factors<double>::Term>{{1, &unit}, {-h / 2, &now}});
    }
    Entries entries;
    for_each_entry(loop.late, [&](int r, int c, double value) {
      entries.emplace_back(r, std::ranges::lower_bound(sent, c) - sent.begin(), h * late_share * value);
    });
    late = sparse_of(loop.size(), std::ssize(sent), entries);
  }

  bool is_sampled() const { return loop.timing.period > 0; }
  bool is_exact() const { return is_sampled() || sent.empty(); }
  Eigen::Index size() const { return loop.size() + lag * std::ssize(sent); }
  double products() const {
    return static_cast<double>((is_sampled() ? 1 : 4) * (loop.now.nonZeros() + loop.size()) + late.nonZeros() + 100);
  }

  // The pole of a mode that a step multiplies by exp(exponent).
  Complex pole_of(Complex exponent) const { return is_sampled() ? exponent / h : std::tanh(exponent / 2.0) * (2 / h); }

  Vector after(const Vector& from, int steps, const StopCheck& should_stop) const {
    const Eigen::Index n = loop.size();
    const Eigen::Index width = std::ssize(sent);
    Vector z = from.head(n);
    Vector ring = from.tail(size() - n);
    Vector next(n);
    Vector heard(width);
    const auto slot = [&](int k) { return ring.segment(k % lag * width, width); };
    for (int k = 0; k < steps; ++k) {
      if (k % 64 == 63) stop_if_asked(should_stop);
      if (lag > 0) {
        heard = slot(k);
        auto newest = slot(k);
        for (int c = 0; c < width; ++c) newest[c] = z[sent[c]];
        if (!is_sampled()) heard = (heard + slot(k + 1)) / 2;
      }
      next.setZero();
      add_product(late, heard, next);
      if (is_sampled()) {
        add_product(step, z, next);
      } else {
        next = implicit->solve(2 * z + next) - z;
      }
      z.swap(next);
      // Numbers that have died away would slow the processor down.
      if (k % 16 == 15) z = (z.array().abs() < 1e-150).select(0, z);
    }
    Vector to(size());
    to.head(n) = z;
    for (int k = 0; k < lag; ++k) to.segment(n + k * width, width) = slot(steps + k);
    return to;
  }

  double h = 0;
  int lag = 0;  // in steps

 private:
  const TimedLoop& loop;
  std::vector<int> sent;
  Sparse step;
  Sparse late;
  std::optional<Factors<double>> implicit;
};

// Arnoldi's method on the motion over so many steps. Nothing if that overflows.
std::optional<Survey> survey_over(const TimedLoop& loop, const Motion& motion, int steps, int vectors,
                                  const StopCheck& should_stop) {
  const Arnoldi<double> modes([&](const Vector& v) { return motion.after(v, steps, should_stop); }, motion.size(),
                              vectors, should_stop);
  if (modes.ritz.values.size() == 0) return {};
  // Many steps leave a mode's frequency ambiguous, and one step does not.
  Eigen::MatrixXd one_step(modes.basis.cols(), modes.basis.cols());
  for (int k = 0; k < one_step.cols(); ++k)
    one_step.col(k) = modes.basis.transpose() * motion.after(modes.basis.col(k), 1, should_stop);

  Survey survey;
  const double time = steps * motion.h;
  const double largest = modes.ritz.values.cwiseAbs().maxCoeff();
  for (int k = 0; k < modes.ritz.values.size(); ++k) {
    const double gain = std::abs(modes.ritz.values[k]);
    if (!(gain > 1e-10 * largest && gain > 1e-100)) continue;
    const ComplexVector mode = modes.ritz.vectors.col(k);
    const double turn = std::arg(mode.dot(one_step * mode));
    Sighting sighting{motion.pole_of({std::log(gain) / steps, std::abs(turn)}),
                      std::log1p(modes.residuals[k] / gain) / time, modes.residuals[k] < 1e-7 * gain};
    if (!sighting.is_sharp) survey.unseen = std::max(survey.unseen, sighting.pole.real() + sighting.blur);
    if (sighting.is_sharp && std::abs(sighting.pole) < 1e-6 * loop.speed) {
      survey.has_slow_modes = true;
      if (sighting.pole.real() <= 1e3 * loop.tolerance()) continue;
    }
    if (modes.ritz.values[k].imag() < -1e-9 * gain) continue;
    if (!motion.is_exact()) {
      // The rule's error in the frequency and the delay's interpolation both go with (ω h)².
      sighting.bias = std::min(std::norm(sighting.pole * motion.h), 1.0) / 4 *
                      std::min(std::abs(sighting.pole), 1 / std::max(loop.timing.delay, motion.h));
      sighting.blur += sighting.bias;
    }
    survey.sightings.push_back(sighting);
  }
  std::ranges::sort(survey.sightings, std::greater{}, [](const Sighting& s) { return s.pole.real() + s.blur; });
  survey.has_slow_modes = survey.has_slow_modes || survey.unseen > -1 / time;
  return survey;
}

}  // namespace

Survey survey_poles(const TimedLoop& loop, const Effort& effort) {
  constexpr double most_numbers = 1e8;
  constexpr double longest_stride = 1 << 14;
  const int vectors = effort.sign_alone ? 24 : 40;
  const Motion motion(loop);
  if (vectors * static_cast<double>(motion.size()) > most_numbers)
    throw TooLarge("too many messages are on their way. Lower sampling.delay or sampling.rate, or take fewer nodes");
  const double most_steps = std::min(effort.products / motion.products() / vectors, longest_stride);
  const double margin = 1e-6 * loop.speed;
  std::optional<Survey> best;
  for (int steps = std::max(2 * motion.lag, 8);; steps *= 4) {
    std::optional<Survey> survey = survey_over(loop, motion, steps, vectors, effort.should_stop);
    if (!survey && !best) survey = survey_over(loop, motion, 1, vectors, effort.should_stop);
    if (!survey && !best) throw RunError("the loop grows too fast for its poles to be computed. Raise sampling.rate");
    if (!survey || (best && survey->sightings.empty())) break;
    best = std::move(survey);
    double sharp = -HUGE_VAL;   // some pole is at least this far right
    double all = best->unseen;  // and none is further than this
    for (const Sighting& sighting : best->sightings) {
      if (sighting.is_sharp) sharp = std::max(sharp, sighting.pole.real() - sighting.blur);
      all = std::max(all, sighting.pole.real() + sighting.blur);
    }
    best->is_clear = sharp > margin || (all < -margin && !best->has_slow_modes && !best->sightings.empty());
    if (best->unseen <= sharp || (effort.sign_alone && best->is_clear) || 4.0 * steps > most_steps) break;
  }
  return *best;
}

}  // namespace phleet::host::stability
