// Reading the terms of kernels/model/terms/. Each has a file here that defines its reader_of().
#pragma once

#include "host/problem/table.hpp"
#include "kernels/interface/flat_model.hpp"

namespace phleet::host {

struct TermReader {
  // The keys that it owns: "NAME" at the top, "plant.NAME" or "loss.NAME"; or "model.NAME", in a model or a node.
  Names keys;
  // Runs after the plant and [safety] are read. If the problem uses the term, it adds to problem.terms.
  void (*read)(const Value& root, Problem& problem);
  // Unless the term cannot add energy, `check` withholds the guarantee from a problem that uses it.
  bool keeps_guarantee = false;
};

template <template <class> class Term>
TermReader reader_of();

// `own`, and the keys that terms own in that table: "", "plant", "loss" or "model".
Names with_term_keys(std::string_view table, Names own);

void read_terms(const Value& root, Problem& problem);

// Marks a term as used, for its writer to fill in.
template <template <class> class Term, class Real>
Term<Real>& use_term(kernels::FlatModel<Real>& flat) {
  Term<Real>& term = flat.model.terms.template get<Term>();
  term.used = true;
  return term;
}

}  // namespace phleet::host
