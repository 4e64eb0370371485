// Any bytes are read as weights and as a checkpoint, or refused with an InputError.
#include "host/training/checkpoint.hpp"

using namespace phleet::host;

extern "C" std::size_t LLVMFuzzerMutate(char* bytes, std::size_t size, std::size_t most);

namespace {

const Problem& tiny_problem() {
  static const Problem problem = parse_problem(R"(
    horizon = { duration = 1, steps = 1 }
    plant.nodes = [{ model = "m", start = [0] }, { model = "m", start = [0] }]
    models.m.ports = [[1]]
    communication.graph = "path"
    controller.state_size = 1
    loss.control_weight = 1)",
                                               "tiny");
  return problem;
}

template <class Read>
void attempt(Read read) {
  try {
    read();
  } catch (const phleet::InputError&) {  // NOLINT(bugprone-empty-catch)
  }
}

}  // namespace

// Now and then starts again from a valid file, which chance would never find.
extern "C" std::size_t LLVMFuzzerCustomMutator(char* bytes, std::size_t size, std::size_t most, unsigned seed) {
  if (seed % 1000 < 2) {
    Checkpoint checkpoint;
    checkpoint.hard_examples = scenarios_at({{1, 2}});
    size =
        (seed % 2 == 0 ? format_checkpoint(checkpoint) : format_weights(tiny_problem(), first_weights(tiny_problem())))
            .copy(bytes, most);
  }
  return LLVMFuzzerMutate(bytes, size, most);
}

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  attempt([&] { parse_weights(tiny_problem(), {bytes, size}, "fuzz"); });
  attempt([&] { parse_checkpoint({bytes, size}, "fuzz"); });
  attempt([&] {
    phleet::Scenarios tensors;
    for (const auto& [name, tensor] : parse_safetensors({bytes, size}, "fuzz").tensors)
      tensors[name] = {tensor.shape, tensor.values};
    check_scenarios(tiny_problem(), tensors, "fuzz");
    given_scenarios(tiny_problem(), {}, tensors);
  });
  return 0;
}
