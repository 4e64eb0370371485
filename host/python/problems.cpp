#include "host/api/access.hpp"
#include "host/problem/document.hpp"
#include "host/problem/scales.hpp"
#include "host/python/bindings.hpp"
#include "host/system/files.hpp"

namespace phleet::python {
namespace {

using host::Access;
using Path = std::filesystem::path;

// Without an origin, the text was made from a dict. `scales` are as a weights file records them.
Problem parse_text(const std::string& toml, const std::optional<std::string>& origin, const Overrides& overrides,
                   bool for_check, const std::optional<std::string>& scales) {
  host::Problem problem = host::parse_problem(toml, origin.value_or(host::generated_origin), overrides,
                                              for_check ? host::Premises::reported : host::Premises::required);
  if (const auto given = scales ? host::parse_scales(*scales) : std::nullopt) {
    if (host::can_take_scales(problem, *given)) host::set_scales(problem, *given);
  }
  return Access::wrap(std::move(problem));
}

nb::object nodes_of(const Problem& problem) {
  output::Json list = output::Json::array();
  for (const Problem::Node& node : problem.nodes()) {
    list.push_back({{"name", node.name},
                    {"model", node.model},
                    {"states", node.states},
                    {"ports", node.ports},
                    {"state_names", node.state_names},
                    {"inputs", node.inputs},
                    {"input_names", node.input_names},
                    {"memory_names", node.memory_names},
                    {"units", node.units},
                    {"measured_states", node.measured_states}});
  }
  return to_object(list);
}

void bind_files(nb::module_& module) {
  module.def("read_starts", [](const Path& file, const Problem& problem) {
    const Starts starts = read_starts(file, problem);
    std::vector<double> all;
    for (const std::vector<double>& start : starts) all.insert(all.end(), start.begin(), start.end());
    return to_array(std::move(all), {starts.size(), static_cast<std::size_t>(problem.states())});
  });
  module.def("write_starts", [](const Path& file, const Problem& problem, const Array& starts) {
    write_starts(file, problem, to_starts(starts));
  });
  module.def("read_scenarios",
             [](const Path& file, const Problem& problem) { return to_arrays(read_scenarios(file, problem)); });
  module.def("write_scenarios", [](const Path& file, const Problem& problem, const Arrays& scenarios) {
    write_scenarios(file, problem, to_tensors(scenarios));
  });
  module.def("write_file", [](const Path& file, const nb::bytes& bytes) {
    host::write_file(file, std::string(bytes.c_str(), bytes.size()));
  });
}

}  // namespace

void bind_problems(nb::module_& module) {
  nb::class_<Problem>(module, "Problem")
      .def_static("parse", parse_text, nb::call_guard<WithoutGil>())
      .def_static(
          "load",
          [](const Path& path, const Overrides& overrides, bool for_check) {
            return for_check ? Problem::load_for_check(path, overrides) : Problem::load(path, overrides);
          },
          nb::call_guard<WithoutGil>())
      .def("is_same", [](const Problem& a, const Problem& b) { return &Access::unwrap(a) == &Access::unwrap(b); })
      .def("toml", &Problem::toml)
      .def("recorded_scales",
           [](const Problem& problem) { return host::format_scales(Access::unwrap(problem).scales); })
      .def("scales", [](const Problem& problem) { return to_object(output::scales_json(problem.scales())); })
      .def("nodes", nodes_of)
      .def("column_names", &Problem::column_names)
      .def("states", &Problem::states)
      .def("controller_states", &Problem::controller_states)
      .def("start", [](const Problem& problem) { return to_array(problem.start()); })
      .def("target", [](const Problem& problem) { return to_array(problem.target()); })
      .def("duration", &Problem::duration)
      .def("steps", &Problem::steps)
      .def("parameters", &Problem::parameters)
      .def("pairs", &Problem::pairs);

  module.def("shipped_problems", [] {
    nb::dict summaries;
    for (const ShippedProblem& problem : shipped_problems()) summaries[to_text(problem.name)] = problem.summary;
    return summaries;
  });
  module.def("shipped_problem", [](const std::string& name, std::optional<int> robots) {
    const ShippedProblem problem = shipped_problem(name, robots);
    return std::pair(problem.text, problem.file);
  });
  bind_files(module);
}

}  // namespace phleet::python
