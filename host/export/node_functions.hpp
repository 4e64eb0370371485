// Prints what blocks compute for a node as C: one body for each kind of node, and for each model the numbers that it
// reads. None of the user's text is in either.
#pragma once

#include <list>

#include "host/blocks/model.hpp"
#include "host/export/c_function.hpp"
#include "host/weights/weights.hpp"

namespace phleet::host {

class NodeFunctions {
 public:
  // The C expressions for what a ModelBlock reads. The numbers begin with the model's parameters.
  struct Spelling {
    CFunction::Precision precision{};
    std::string numbers = "numbers";
    std::string target = "target";  // the present one
    std::string time = "time";
  };

  // What a body is traced with.
  class Body {
   public:
    Body(tracing::LoopTrace& loop, const Problem& problem, const NodeModel& first) : node(loop, problem, first) {}

    // Call this once. With `moves`, it computes the motion.
    tracing::ModelBlock& model(const tracing::Table& gains, bool moves = false);
    tracing::Values argument(const std::string& array, int count);
    void give(std::string array, const char* assignment, tracing::Values values) {
      results.emplace_back(std::move(array), assignment, std::move(values));
    }

    tracing::NodeTrace node;

   private:
    friend NodeFunctions;
    std::optional<tracing::ModelBlock> block;
    std::map<int, std::string> arguments;  // by their vertices
    std::vector<std::tuple<std::string, const char*, tracing::Values>> results;
  };

  // Without `gains`, all are at their first values.
  NodeFunctions(const Problem& source, Spelling chosen, std::function<void(Body&)> traced,
                std::vector<double> gains = {});

  struct Use {
    int kind = 0;
    std::vector<double> numbers;
  };
  Use use_for(const NodeModel& model);
  // Of the kinds so far.
  const Names& bodies() const { return printed; }

 private:
  std::string print(Body& body) const;

  const Problem& problem;
  Spelling spelling;
  std::function<void(Body&)> trace;
  std::vector<double> factors;
  tracing::LoopTrace loop{{.task = kernels::Task::probe}, true, 0};
  std::list<Body> kinds;
  Names printed;
};

}  // namespace phleet::host
