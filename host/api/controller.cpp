#include "host/api/access.hpp"
#include "host/problem/scales.hpp"
#include "host/training/run_folder.hpp"
#include "host/weights/provenance.hpp"
#include "host/weights/tensors.hpp"

namespace phleet {

using host::Access;

namespace {

// read(problem) gives the weights. Those with a feedthrough bring it into a problem that has none, and all
// bring their scales.
template <class Read>
Controller with_weights_from(const Problem& problem, Read&& read) {
  try {
    return Access::wrap(problem, read(Access::unwrap(problem)));
  } catch (const host::LacksFeedthrough&) {
    return with_weights_from(Access::wrap(host::with_feedthrough(Access::unwrap(problem))), read);
  } catch (const host::HasOtherScales& other) {
    host::Problem rescaled = Access::unwrap(problem);
    host::set_scales(rescaled, *other.scales);
    return with_weights_from(Access::wrap(std::move(rescaled)), read);
  }
}

}  // namespace

Controller::Controller(const Problem& problem) : its_problem(problem) {
  host::Weights first = host::first_weights(Access::unwrap(problem));
  first.provenance.are_first = Access::unwrap(problem).has_weights();
  data = std::make_shared<const host::Weights>(std::move(first));
}

Controller::Controller(const Problem& problem, const std::filesystem::path& weights)
    : Controller(with_weights_from(problem, [&](const host::Problem& own) {
        return host::parse_weights(own, host::read_file(weights, host::most_tensor_bytes), weights.string());
      })) {}

Controller Controller::load(const std::filesystem::path& run_folder) {
  return from_run(Problem::load(run_folder), run_folder);
}

Controller Controller::from_run(const Problem& problem, const std::filesystem::path& run_folder) {
  if (!Access::unwrap(problem).has_weights()) return Controller(problem);
  return with_weights_from(problem, [&](const host::Problem& own) { return host::run_weights(own, run_folder); });
}

Controller Controller::parse(const Problem& problem, const std::string& bytes) {
  return with_weights_from(problem,
                           [&](const host::Problem& own) { return host::parse_weights(own, bytes, "weights"); });
}

Controller Controller::from_tensors(const Problem& problem, const Tensors& tensors) {
  const host::Scales& scales = Access::unwrap(problem).scales;
  host::Metadata metadata{{"phleet", "weights"}};
  if (scales.are_on()) metadata["scales"] = host::format_scales(scales);
  return parse(problem, host::format_tensors(tensors, metadata));
}

Controller Controller::with_overrides(const std::vector<std::string>& overrides) const {
  const host::Problem& before = Access::unwrap(its_problem);
  return with_weights_from(Access::wrap(host::with_overrides(before, overrides)),
                           [&](const host::Problem& own) { return host::carried_over(before, *data, own); });
}

std::optional<TrainingProgress> Controller::training() const { return data->provenance.training; }
std::vector<TunedGain> Controller::gains() const { return host::tuned_gains(host::Access::unwrap(its_problem), *data); }
std::vector<std::string> Controller::warnings() const { return host::warnings_of(data->provenance); }

void Controller::save(const std::filesystem::path& weights) const { host::write_file(weights, format()); }
std::string Controller::format() const { return host::format_weights(Access::unwrap(its_problem), *data); }

Tensors Controller::tensors() const { return host::weight_tensors(Access::unwrap(its_problem), *data); }

Controller Controller::with_tensors(const Tensors& replacements) const {
  return Access::wrap(its_problem, host::replace_tensors(Access::unwrap(its_problem), *data, replacements));
}

}  // namespace phleet
