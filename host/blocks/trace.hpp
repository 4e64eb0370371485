// What a *block* sees. A block is one part of a node's equations, such as its plant or its controller: a function that
// computes forward with symbolic values. It knows no sample, time step, tape or device, and its adjoint is derived.
//
// A block is traced once for all nodes of one *kind*. So it reads a node's model only through structure(), for what
// shapes the code, and number(), for what is mere data.
#pragma once

#include <functional>
#include <map>

#include "host/graph/value.hpp"
#include "host/problem/problem.hpp"
#include "kernels/abi/loop.hpp"

namespace phleet::host::tracing {

namespace abi = kernels::abi;

// Numbers that lie outside the node's model: `size` in the record of each node or edge.
struct Table {
  abi::Array array;
  int size = 0;
  bool is_trained = false;
};

// Edges come in pairs, one each way. Each may have some numbers.
struct Edges {
  abi::EdgeSet set;
  int numbers_of_edge = 0;
  std::vector<double> numbers;
};

// Where a symbol's value lies at run time.
struct Place {
  abi::View view;
  int offset = 0;

  auto operator<=>(const Place&) const = default;
};

// The arrays and edges of a loop, which all its kinds share.
class LoopTrace {
 public:
  LoopTrace() : arrays(abi::Role::count) {}

  int add_array(const abi::Array& array);
  int array_of(const Table& table);
  // Returns the number of their set. They must outlive this.
  int add_edges(const Edges& edges);
  Table numbers_of(int edge_set) const { return edge_numbers[edge_set]; }
  // Returns where they begin.
  std::int64_t add_numbers(const std::vector<double>& more);

  std::vector<abi::Array> arrays;
  std::map<int, Table> tables;  // by their arrays
  std::vector<const Edges*> edge_sets;
  std::vector<double> numbers;

 private:
  std::vector<Table> edge_numbers;
};

// A stretch of what every node publishes.
struct Signal {
  int first = 0;
  int size = 0;
};

class NodeTrace;

// What one edge may read for its message to a node.
class EdgeTrace {
 public:
  Values far(Signal signal) const;
  Values weights(const Table& table) const;
  // Those of the edge that goes the other way.
  Values reverse_weights(const Table& table) const;
  Values numbers() const;

 private:
  friend class NodeTrace;
  EdgeTrace(NodeTrace& owner, int set, bool reversed) : node(owner), edge_set(set), is_reversed(reversed) {}

  NodeTrace& node;
  int edge_set;
  bool is_reversed;
};

// The equations of one kind of node.
class NodeTrace {
 public:
  using Message = std::function<Values(const EdgeTrace&)>;
  using Number = std::function<double(const NodeModel&)>;

  NodeTrace(LoopTrace& shared, const NodeModel& first) : loop(shared), model(first) {}
  NodeTrace(const NodeTrace&) = delete;
  NodeTrace& operator=(const NodeTrace&) = delete;
  ~NodeTrace() = default;

  // Gives read(model). Nodes for which that differs are of another kind.
  template <class Read>
  auto structure(const Read& read) {
    auto found = read(model);
    tests.emplace_back([=](const NodeModel& other) { return read(other) == found; });
    return found;
  }
  Value number(Number read);
  Values weights(const Table& table) { return symbols({loop.array_of(table), abi::Index::node}, 0, table.size); }

  // Each sample has its own of these.
  Value factor(int slot) { return symbol({{abi::Role::factors, abi::Index::node}, slot}, false); }
  Value target(int entry) { return symbol({{abi::Role::targets, abi::Index::node}, entry}, false); }
  Values disturbance(int size) { return symbols({abi::Role::disturbance, abi::Index::node}, 0, size); }

  // The next entries of the node's state.
  Values declare_states(int count);
  void set_rates(const Values& of_states, const Values& to);
  void add_effort(const Value& more) { effort += more; }
  // All kinds must publish and sum alike: the same sizes, in the same order, with the same messages.
  Signal publish(const Values& values);
  Values sum_over(const Edges& edges, const Message& message);

  Values gradient(const Value& of, const Values& in) { return tracing::gradient(graph, of, in); }

  // The rest is for the compiler.
  struct Sum {
    int edge_set = 0;
    int first = 0;  // among the node's sums
    Message message;
  };
  bool is_kind_of(const NodeModel& other) const;
  Value symbol(const Place& place, bool varies = true);
  Values symbols(abi::View view, int first, int count);
  // A symbol that is not the one that symbol() gives for that place.
  Value new_symbol(const Place& place, bool varies = true);
  // The message that this node gets along an edge; or, reversed, the one that it causes at the edge's far end.
  Values message_of(const Sum& sum, bool reversed) { return sum.message(EdgeTrace(*this, sum.edge_set, reversed)); }

  LoopTrace& loop;
  ExpressionGraph graph;
  std::map<int, Place> places;  // of the symbols, by their vertices
  std::vector<Number> numbers;
  Values states;
  Values rates;
  Values signals;
  std::vector<Sum> edge_sums;
  Values sums;
  Value effort;

 private:
  const NodeModel& model;
  std::vector<std::function<bool(const NodeModel&)>> tests;
  std::map<Place, Value> known;
};

}  // namespace phleet::host::tracing
