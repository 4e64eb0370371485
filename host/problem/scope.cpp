#include "host/problem/scope.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "host/io/limits.hpp"
#include "host/io/text.hpp"

namespace phleet::host {
namespace {

using Sort = Scope::Sort;
using Reader = Scope::Reader;

bool may_read(Reader reader, Sort sort) {
  if (reader == Reader::unused || sort == Sort::number) return true;
  if (sort == Sort::state) return reader != Reader::motion;
  if (sort == Sort::input) return reader == Reader::dynamics || reader == Reader::memory || reader == Reader::effort;
  if (sort == Sort::disturbance) return reader == Reader::dynamics;
  if (sort == Sort::inflow) return reader == Reader::dynamics || reader == Reader::outputs;
  return reader == Reader::drive || reader == Reader::memory;
}

// By Sort: what it is, and the remedy.
constexpr std::array<std::pair<const char*, const char*>, 8> rules_of_sorts{{
    {"", ""},
    {"a state or a target", "Write the motion in t, signals and parameters"},
    {"an input", "Only `dynamics`, `memory` and `effort` can. Move this term into one of those"},
    {"a disturbance", "Only `dynamics` can. To measure it, let it drive a state"},
    {"an inflow",
     "Only `dynamics` and `outputs` can. For the controller, make it an output; for a cost or a constraint, "
     "write that in the connection"},
    {"a command", "Only `drive` and `memory` can. Let the drive make an input of it"},
    {"one of `memory`", "Only `drive` and `memory` can. If it belongs to the plant, make it a state"},
    {"one of `gains`", "Only `drive` and `memory` can. If it belongs to the plant, make it a parameter"},
}};

}  // namespace

NamedValues merged_entries(const Value& node, const Value& shared, const char* table, std::int64_t most) {
  NamedValues all;
  for (const Value& own : {node[table], shared[table]}) {
    for (const std::string& name : own.keys()) all.try_emplace(name, own[name]);
    if (std::ssize(all) > most) own.fail(fmt::format("has more than the limit of {} names. Use fewer", most));
  }
  return all;
}

Names names_in(const NamedValues& entries) {
  Names names;
  for (const auto& entry : entries) names.push_back(entry.first);
  return names;
}

Names read_names(const Value& list, const char* what) {
  if (list.size() > limits::states)
    list.fail(fmt::format("has {} names, and the limit is {}. Use fewer", list.size(), limits::states));
  Names names;
  for (std::size_t r = 0; r < list.size(); ++r) {
    const std::string name = list.at(r).text();
    if (const std::string fault = name_fault(name); !fault.empty()) list.at(r).fail(fault);
    if (std::ranges::count(names, name) > 0)
      list.at(r).fail(fmt::format("'{}' stands twice. Give each {} a name of its own", name, what));
    names.push_back(name);
  }
  return names;
}

Signal read_signal(const Value& table) {
  if (table.is_text())
    table.fail("is text, but must be { times = [...], values = [...] }. For an expression of t, move it into `define`");
  const Value times = table.with_keys({"times", "values"})["times"];
  if (times.size() == 0 || times.size() > limits::signal_points) {
    times.fail(fmt::format("has {} numbers, but needs from 1 to the limit of {}, as in times = [0.1, 0.2]",
                           times.size(), limits::signal_points));
  }
  const auto points = static_cast<int>(times.size());
  Signal signal{times.reals(points, ""), table["values"].reals(points, "`times` has that many")};
  for (int k = 1; k < points; ++k) {
    if (signal.times[k] - signal.times[k - 1] >= 1 / limits::magnitude) continue;
    times.at(k).fail(fmt::format(
        "is {}, but must be later than the one before. For a jump, make it a little later, or write step(t - {})",
        signal.times[k], signal.times[k]));
  }
  return signal;
}

Uncertain read_uncertain(const std::string& name, const Value& value) {
  if (const std::string fault = name_fault(name); !fault.empty()) value.fail(fault);
  if (value.is_number() || value.is_text())
    value.fail("must be a range, as in [0.9, 1.1] or { low = 0.9, high = 1.1, nominal = 1 }");
  const bool is_pair = value.is_list();
  const std::vector<double> ends =
      is_pair ? value.reals(2, "it is [low, high]")
              : std::vector{value.with_keys({"low", "high", "nominal"})["low"].real(), value["high"].real()};
  if (ends[0] > ends[1]) value.fail(fmt::format("goes from {} down to {}. Give the lower end first", ends[0], ends[1]));
  const double middle = (ends[0] + ends[1]) / 2;
  return {name, {ends[0], ends[1]}, is_pair ? middle : value["nominal"].real(Sign::any, middle)};
}

double read_parameter(const Value& value) {
  if (value.is_text()) value.fail("is text, but must be a number. For an expression, move it into `define`");
  return value.real();
}

Scope::Scope(ExpressionGraph& target) : graph(target) {
  vocabulary.look_up = [this](const std::string& name, std::size_t column, int nesting) {
    return look_up(name, column, nesting);
  };
}

void Scope::claim(const Value& place, const std::string& name) {
  if (const std::string fault = name_fault(name); !fault.empty()) place.fail(fault);
  if (has(name))
    place.fail(fmt::format(
        "'{}' is the name of a state or a parameter too, or of something else that expressions read. Choose another",
        name));
  vocabulary.names.push_back(name);
}

void Scope::add(const Value& place, const std::string& name, Sort sort, Expression value,
                std::optional<Expression> other) {
  claim(place, name);
  meanings[name] = {sort, value, other.value_or(value)};
}

void Scope::add_unless_hidden(const std::string& name, Sort sort, Expression value, std::optional<Expression> other) {
  if (has(name)) return;
  vocabulary.names.push_back(name);
  meanings[name] = {sort, value, other.value_or(value)};
}

void Scope::define(const NamedValues& entries) {
  for (const auto& [name, value] : entries) {
    claim(value, name);
    definitions.emplace(name, value);
  }
}

void Scope::add_ends(std::function<Expression(const std::string&, const Value&, std::size_t)> look_up) {
  vocabulary.has_ends = true;
  of_ends = std::move(look_up);
}

Expression Scope::read(const Value& value, Reader reader) {
  reading = reader;
  return parse(value, 0);
}

Expression Scope::parse(const Value& value, int nesting) {
  if (value.is_number()) return graph.number(value.real());
  if (!value.is_text()) value.fail("must be a number, or an expression in quotes");
  try {
    keys.push_back(value);
    const Expression result = parse_expression(value.text(), vocabulary, graph, nesting);
    keys.pop_back();
    return result;
  } catch (const ExpressionFault& fault) {
    value.fail(fmt::format("column {}: {}", fault.column, fault.what()));
  }
}

Expression Scope::look_up(const std::string& name, std::size_t column, int nesting) {
  if (!has(name)) return of_ends(name, keys.back(), column);
  used.insert(name);
  if (const auto entry = meanings.find(name); entry != meanings.end()) {
    const auto [sort, value, other] = entry->second;
    if (!may_read(reading, sort)) {
      const auto [what, remedy] = rules_of_sorts.at(static_cast<std::size_t>(sort));
      throw ExpressionFault(column,
                            fmt::format("'{}' is {}, which {} cannot read. {}", name, what,
                                        open.empty() ? "this key" : keys.front().key() + ", which uses this,", remedy));
    }
    // The controller does not know the true plant.
    const bool is_nominal = reading == Reader::drive || reading == Reader::memory || reading == Reader::motion;
    const bool takes_other = sort == Sort::number  ? is_nominal
                             : sort == Sort::input ? reading != Reader::dynamics
                                                   : reading == Reader::outputs;
    return takes_other ? other : value;
  }
  if (std::ranges::count(open, name) > 0) {
    throw ExpressionFault(column, fmt::format("'{0}' is defined by itself: {1} uses {0}. Break that cycle", name,
                                              fmt::join(std::ranges::find(open, name), open.end(), " uses ")));
  }
  const std::pair key{reading, name};
  if (!defined.contains(key)) {
    open.push_back(name);
    const Expression meaning = parse(definitions.at(name), nesting);
    open.pop_back();
    defined[key] = meaning;
  }
  return defined.at(key);
}

void Scope::read_unused_definitions() {
  reading = Reader::unused;
  for (const auto& entry : definitions) {
    if (!used.contains(entry.first)) look_up(entry.first, 0, 0);
  }
}

void Scope::check_use(const NamedValues& entries, const Value& of_model, Names& warnings) const {
  Names known = names_in(entries);
  std::erase_if(known, [&](const std::string& name) { return !used.contains(name); });
  for (const auto& [name, value] : entries) {
    if (used.contains(name)) continue;
    const std::string what =
        "is used by no expression, and so changes nothing." + (known.empty() ? " Remove it" : suggest(name, known));
    if (!of_model[name]) value.fail(what);
    warnings.push_back(value.message(what));
  }
}

}  // namespace phleet::host
