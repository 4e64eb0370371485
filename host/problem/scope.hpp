// The names of one model or connection, and which of its expressions may read each.
#pragma once

#include <map>
#include <set>

#include "host/expressions/parser.hpp"
#include "host/problem/plant.hpp"
#include "host/problem/table.hpp"

namespace phleet::host {

using NamedValues = std::map<std::string, Value>;

// The entries of a table, where a node's replace its model's, name by name.
NamedValues merged_entries(const Value& node, const Value& shared, const char* table, std::int64_t most);
Names names_in(const NamedValues& entries);
// A list of different names.
Names read_names(const Value& list, const char* what);
Signal read_signal(const Value& table);
Uncertain read_uncertain(const std::string& name, const Value& value);
// Text would be taken for an expression.
double read_parameter(const Value& value);

class Scope {
 public:
  enum class Sort : std::uint8_t { number, state, input, disturbance, inflow, command, memory, gain };
  // Whose expression it is. `unused` is a definition that nothing reads, and `state` any that is not listed.
  enum class Reader : std::uint8_t { state, dynamics, outputs, drive, memory, effort, motion, unused };

  explicit Scope(ExpressionGraph& target);
  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;
  ~Scope() = default;

  // `other` is what the controller takes a number for, an input's a, or an inflow as the outputs read it.
  void add(const Value& place, const std::string& name, Sort sort, Expression value,
           std::optional<Expression> other = {});
  // For a name that the problem has not chosen, and may hide.
  void add_unless_hidden(const std::string& name, Sort sort, Expression value, std::optional<Expression> other = {});
  void define(const NamedValues& entries);
  // Lets it read first.NAME and second.NAME. The function gets the key that does, and the column.
  void add_ends(std::function<Expression(const std::string& name, const Value& key, std::size_t column)> look_up);

  bool has(const std::string& name) const { return meanings.contains(name) || definitions.contains(name); }
  Expression read(const Value& value, Reader reader);
  // After all else. It reads the other definitions, and tells of these names if nothing uses them: by an error if they
  // are a node's alone, as they are then as a rule misspelt.
  void read_unused_definitions();
  void check_use(const NamedValues& entries, const Value& of_model, Names& warnings) const;

 private:
  struct Meaning {
    Sort sort;
    Expression value;
    Expression other;
  };

  void claim(const Value& place, const std::string& name);
  Expression parse(const Value& value, int nesting);
  Expression look_up(const std::string& name, std::size_t column, int nesting);

  ExpressionGraph& graph;
  Vocabulary vocabulary;
  std::map<std::string, Meaning> meanings;
  NamedValues definitions;
  std::map<std::pair<Reader, std::string>, Expression> defined;
  std::function<Expression(const std::string&, const Value&, std::size_t)> of_ends;
  std::set<std::string> used;
  // While it reads.
  Reader reading{};
  std::vector<Value> keys;  // the outermost first
  Names open;               // the definitions among them
};

}  // namespace phleet::host
