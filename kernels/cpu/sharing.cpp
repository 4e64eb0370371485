#include "kernels/cpu/sharing.hpp"

#include <algorithm>
#include <bit>
#include <set>

#include "kernels/cpu/crew.hpp"

namespace phleet::kernels {
namespace {

constexpr int most_workers = 128;

}  // namespace

template <class Real>
int workers_for(const Model<Real>& model, Task task, const BackendOptions& options) {
  // A crowd's neighbours are any nodes, so several workers would each have to go through every pair's adjoint.
  if (is_inspection(task) || (model.is_crowd() && has_tape(task))) return 1;
  return static_cast<int>(
      std::bit_floor<unsigned>(std::clamp(model.sizes.nodes / options.nodes_of_worker, 1, most_workers)));
}

template <class Real>
std::vector<std::vector<int>> neighbours_of_workers(const FlatModel<Real>& flat, int workers) {
  const Model<Real>& model = flat.model;
  std::vector<int> owner;
  for (int w = 0; w < workers; ++w) owner.resize(WorkerSlot{nullptr, w, workers}.share_of(model.sizes.nodes).end, w);
  std::vector<std::set<int>> sets(workers);
  const auto join = [&](int v, int w) {
    sets[v].insert(w);
    sets[w].insert(v);
  };

  for (const auto& [i, j] : flat.neighbours) join(owner[i], owner[j]);
  for (int pair = 0; model.is_crowd() && pair < workers * workers; ++pair) join(pair / workers, pair % workers);
  std::vector<std::vector<int>> lists;
  lists.reserve(workers);
  for (const std::set<int>& set : sets) lists.emplace_back(set.begin(), set.end());
  return lists;
}

template int workers_for(const Model<float>&, Task, const BackendOptions&);
template int workers_for(const Model<double>&, Task, const BackendOptions&);
template std::vector<std::vector<int>> neighbours_of_workers(const FlatModel<float>&, int);
template std::vector<std::vector<int>> neighbours_of_workers(const FlatModel<double>&, int);

}  // namespace phleet::kernels
