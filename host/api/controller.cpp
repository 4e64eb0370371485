#include "host/api/access.hpp"
#include "host/training/run_folder.hpp"
#include "host/weights/tensors.hpp"

namespace phleet {

using host::Access;

Controller::Controller(const Problem& problem)
    : its_problem(problem), data(std::make_shared<const host::Weights>(host::first_weights(Access::unwrap(problem)))) {}

Controller::Controller(const Problem& problem, const std::filesystem::path& weights)
    : its_problem(problem),
      data(std::make_shared<const host::Weights>(host::parse_weights(
          Access::unwrap(problem), host::read_file(weights, host::most_tensor_bytes), weights.string()))) {}

Controller Controller::load(const std::filesystem::path& run_folder) {
  return {Problem::load(run_folder), run_folder / host::run_file::weights};
}

Controller Controller::from_run(const Problem& problem, const std::filesystem::path& run_folder) {
  if (Access::unwrap(problem).controller.kind == host::ControllerKind::none) return Controller(problem);
  return {problem, run_folder / host::run_file::weights};
}

void Controller::save(const std::filesystem::path& weights) const {
  host::write_file(weights, host::format_weights(Access::unwrap(its_problem), *data));
}

Tensors Controller::tensors() const { return host::weight_tensors(Access::unwrap(its_problem), *data); }

Controller Controller::with_tensors(const Tensors& replacements) const {
  return Access::wrap(its_problem, host::replace_tensors(Access::unwrap(its_problem), *data, replacements));
}

}  // namespace phleet
