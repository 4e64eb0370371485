#include <fmt/format.h>

#include "host/cli/commands.hpp"
#include "host/cli/shared.hpp"

namespace phleet::cli {

int falsify_command(const Arguments& arguments) {
  const Controller controller = load_controller(arguments);
  if (arguments.radii.size() > 1) throw InputError("--radius: falsify takes one radius. Run it once for each");
  FalsifyOptions how{.duration = arguments.duration, .restarts = arguments.restarts, .aims = arguments.aims};
  if (!arguments.radii.empty()) how.radius = arguments.radii[0];
  const auto out = open_output(arguments.out);
  const FalsifyResult found = Session(controller, arguments.options).falsify(how);
  if (out) {
    write_starts_of(found.worst, *out);
    out->commit();
  }
  const Run& worst = found.worst.front();
  const double safe_distance = controller.problem().safe_distance();
  const std::string outcome = worst.diverged ? "diverges" : worst.collision_free ? "stays clear" : "collides";
  print_result(arguments, controller,
               with_encounter({{"radius", found.radius},
                               {"shape", found.shape},
                               {"closest", worst.closest},
                               {"time", worst.time},
                               {"rollouts", found.rollouts},
                               {"diverged", worst.diverged},
                               {"collision_free", worst.collision_free},
                               {"note", found.note},
                               {"accuracy", accuracy_json(found.accuracy)}},
                              worst.encounter),
               table({{"radius", fmt::format("{} ({})", found.radius, found.shape)},
                      {"worst start found", fmt::format("{} (safety distance {})", outcome, safe_distance)},
                      {"closest", figure(worst.closest)},
                      {"between", describe(worst.encounter)},
                      {"at time", figure(worst.time)},
                      {"searched", fmt::format("{} pairs, in {} rollouts", found.aims, found.rollouts)}}) +
                   found.note + '\n');
  return 0;
}

}  // namespace phleet::cli
