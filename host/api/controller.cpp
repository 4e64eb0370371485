#include "host/api/access.hpp"
#include "host/training/run_folder.hpp"
#include "host/weights/tensors.hpp"

namespace phleet {

using host::Access;

Controller::Controller(const Problem& problem) : its_problem(problem) {
  host::Weights first = host::first_weights(Access::unwrap(problem));
  first.provenance.are_first = Access::unwrap(problem).controller.kind != host::ControllerKind::none;
  data = std::make_shared<const host::Weights>(std::move(first));
}

Controller::Controller(const Problem& problem, const std::filesystem::path& weights)
    : its_problem(problem),
      data(std::make_shared<const host::Weights>(host::parse_weights(
          Access::unwrap(problem), host::read_file(weights, host::most_tensor_bytes), weights.string()))) {}

Controller Controller::load(const std::filesystem::path& run_folder) {
  return from_run(Problem::load(run_folder), run_folder);
}

Controller Controller::from_run(const Problem& problem, const std::filesystem::path& run_folder) {
  if (Access::unwrap(problem).controller.kind == host::ControllerKind::none) return Controller(problem);
  return Access::wrap(problem, host::run_weights(Access::unwrap(problem), run_folder));
}

std::optional<TrainingProgress> Controller::training() const { return data->provenance.training; }

void Controller::save(const std::filesystem::path& weights) const {
  host::write_file(weights, host::format_weights(Access::unwrap(its_problem), *data));
}

Tensors Controller::tensors() const { return host::weight_tensors(Access::unwrap(its_problem), *data); }

Controller Controller::with_tensors(const Tensors& replacements) const {
  return Access::wrap(its_problem, host::replace_tensors(Access::unwrap(its_problem), *data, replacements));
}

}  // namespace phleet
