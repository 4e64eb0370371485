// The loss, its gradient and Adam, all in the precision of the back end: in f32 an epoch's
// working set then fits in the cache beside the tape.
#include "host/engine/device_loop.hpp"
#include "host/engine/smoothness.hpp"
#include "host/system/machine.hpp"
#include "host/system/ranks.hpp"
#include "kernels/cpu/denormals.hpp"

namespace phleet::host {
namespace {

constexpr double beta1 = 0.9;
constexpr double beta2 = 0.999;
constexpr double adam_epsilon = 1e-8;

template <class Real>
class TypedLearner final : public Learner {
 public:
  explicit TypedLearner(DeviceLoop<Real>& shared) : loop(shared), problem(shared.problem) {
    // Four arrays here, and as doubles the seven of a checkpoint and its file.
    require_memory((4.0 * sizeof(Real) + 56) * static_cast<double>(loop.layout.size), "training this controller");
    slope.resize(loop.layout.size);
    link_sums.resize(loop.flat.scalars.link_gradient_size);
    std::ranges::copy_if(loop.layout.tensors, std::back_inserter(trained), &TensorPlace::trained);
    loop.backend->run(loss_work({}, 0));  // refuses now what would not fit
  }

  Result differentiate(const Samples& samples, double collision_weight) override {
    Result result = roll_out(samples, collision_weight);
    const kernels::FlushDenormals flush;
    loop.link_map.pull(loop.weights, link_sums, slope);
    Loss& loss = result.loss;
    loss.smoothness = charge_smoothness<Real>(problem, loop.layout, loop.weights, slope);
    loss.total = loss.state + loss.control + loss.collision + loss.step_error + loss.smoothness;
    double squared = 0;
    for (const TensorPlace& place : trained) {
      squared +=
          sum_of_squares<Real>(place.size, [entries = place.in(slope).data()](std::int64_t i) { return entries[i]; });
    }
    result.gradient_norm = norm = std::sqrt(squared);
    result.finite = result.faulty_sample < 0 && std::isfinite(loss.total) && std::isfinite(norm);
    return result;
  }

  Weights gradient() const override { return loop.widened(slope); }

  void update(double learning_rate) override {
    const kernels::ProfileRange range("Adam");
    const kernels::FlushDenormals flush;
    mean.resize(slope.size());
    square.resize(slope.size());
    if (spare.empty()) spare = loop.weights;
    ++steps;
    const double clip = problem.training.clip;
    const auto scale = static_cast<Real>(clip > 0 && norm > clip ? clip / norm : 1);
    // lr · m̂ / (√v̂ + ε), with the bias corrections moved out of the loop.
    const double root = std::sqrt(1 - std::pow(beta2, steps));
    const auto rate = static_cast<Real>(learning_rate * root / (1 - std::pow(beta1, steps)));
    const auto epsilon = static_cast<Real>(adam_epsilon * root);
    for (const TensorPlace& place : trained) {
#pragma omp simd
      for (std::int64_t i = place.offset; i < place.offset + place.size; ++i) {
        const Real g = scale * slope[i];
        mean[i] += static_cast<Real>(1 - beta1) * (g - mean[i]);
        square[i] += static_cast<Real>(1 - beta2) * (g * g - square[i]);
        spare[i] = loop.weights[i] - rate * mean[i] / (std::sqrt(square[i]) + epsilon);
      }
    }
    std::swap(spare, loop.weights);
    loop.link_map.assemble(loop.weights, loop.blocks);
  }

  Weights previous_weights() const override { return loop.widened(spare.empty() ? loop.weights : spare); }

  AdamState state() const override { return {steps, {mean.begin(), mean.end()}, {square.begin(), square.end()}}; }

  void restore(const Weights& weights, const AdamState& state) override {
    loop.set_weights(weights);
    spare.clear();
    steps = state.steps;
    mean.assign(state.mean.begin(), state.mean.end());
    square.assign(state.square.begin(), state.square.end());
  }

 private:
  kernels::Work<Real> loss_work(const Samples& samples, double collision_weight) {
    const kernels::Model<Real>& model = loop.flat.scalars;
    kernels::Work<Real> work =
        loop.work(kernels::Task::loss, samples, {problem.integration, problem.steps + problem.tail});
    work.job.collision_weight = static_cast<Real>(collision_weight);
    work.network_gradient = std::span(slope).first(model.trains_readout  ? loop.layout.network_size
                                                   : model.trains_layers ? loop.layout.layers_size
                                                                         : 0);
    work.link_gradient = link_sums;
    return work;
  }

  Result roll_out(const Samples& samples, double collision_weight) {
    using Row = kernels::LossRow;
    const ranks::Share share = ranks::share_of(samples.count);
    kernels::Work<Real> work =
        loss_work({samples.given, samples.first + share.first, share.count, samples.draw}, collision_weight);
    const double weight = 1 / static_cast<double>(samples.count);
    work.job.sample_weight = static_cast<Real>(weight);
    // The terms; then for each rank its first faulty sample plus 1, or 0.
    std::vector<double> sums(Row::fault + ranks::count());
    double& fault = sums[Row::fault + ranks::index()];
    work.drain = [&](std::int64_t sample, kernels::Column<const Real> rows) {
      double all = rows[Row::fault];
      for (int row = 0; row < Row::fault; ++row) {
        sums[row] += rows[row];
        all += rows[row];
      }
      if (fault == 0 && !std::isfinite(all)) fault = static_cast<double>(sample + 1);
    };
    loop.backend->run(work);
    ranks::sum(work.network_gradient);
    ranks::sum(work.link_gradient);
    ranks::sum(sums);

    Result result{{0, weight * sums[Row::state], weight * sums[Row::control], weight * sums[Row::collision],
                   weight * sums[Row::step_error]}};
    const auto faulty = std::find_if(sums.begin() + Row::fault, sums.end(), [](double entry) { return entry > 0; });
    if (faulty != sums.end()) result.faulty_sample = static_cast<std::int64_t>(*faulty) - 1;
    return result;
  }

  DeviceLoop<Real>& loop;
  const Problem& problem;
  std::vector<TensorPlace> trained;
  std::vector<Real> slope;  // the gradient
  std::vector<Real> link_sums;
  double norm = 0;
  std::int64_t steps = 0;
  std::vector<Real> mean;
  std::vector<Real> square;
  std::vector<Real> spare;  // the weights before the last update; the next one writes here
};

}  // namespace

template <class Real>
std::unique_ptr<Learner> make_learner(DeviceLoop<Real>& loop) {
  return std::make_unique<TypedLearner<Real>>(loop);
}

template std::unique_ptr<Learner> make_learner(DeviceLoop<float>&);
template std::unique_ptr<Learner> make_learner(DeviceLoop<double>&);

}  // namespace phleet::host
