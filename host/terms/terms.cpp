#include "host/terms/terms.hpp"

namespace phleet::host {
namespace {

template <template <class> class... Each>
std::vector<TermReader> readers_of(const kernels::TermList<float, Each...>&) {
  return {reader_of<Each>()...};
}

const std::vector<TermReader>& readers() {
  static const std::vector<TermReader> all = readers_of(kernels::Terms<float>{});
  return all;
}

}  // namespace

Names with_term_keys(std::string_view table, Names own) {
  for (const TermReader& reader : readers()) {
    for (const std::string& key : reader.keys) {
      const std::size_t dot = key.find('.');
      if (dot == std::string::npos ? table.empty() : key.substr(0, dot) == table) own.push_back(key.substr(dot + 1));
    }
  }
  return own;
}

void read_terms(const Value& root, Problem& problem) {
  for (const TermReader& reader : readers()) {
    const std::size_t before = problem.terms.size();
    reader.read(root, problem);
    if (problem.terms.size() > before && !reader.keeps_guarantee) problem.unproven_terms.push_back(reader.keys.front());
  }
}

}  // namespace phleet::host
