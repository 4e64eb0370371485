// Everything that the kernels know while they run one tile of samples.
//
// A Team (cpu/team.hpp, cuda/team.cuh) says how the work on a tile is shared:
//   Lane, lanes                  the values of one quantity, and how many samples that is
//   serial                       true if one worker does everything
//   worker(), workers()
//   for_each(count, f)           f(i) for this worker's share; the same share at every call
//   sync()                       makes what the workers wrote visible to each other
//   leads()                      true for one sample of each worker, which writes shared scalars
//   for_each_sample(f)           f(s) for the samples that this lane holds
//   per_sample(f)                the lane whose sample s has the value f(s)
//   least(lane), greatest(lane)  over the samples
//   add_sums(to, vec)            to[i] += the sum of vec[i] over the samples
#pragma once

#include "kernels/interface/job.hpp"
#include "kernels/tile/shape.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Lane>
struct TileMemory {
  Cells<Lane> exchange;
  Cells<Lane> own;
  Cells<Lane> tape;
  Cells<Lane> input;
  Cells<Lane> output;
  Box<RealOf<Lane>>* boxes;  // lies in `exchange`
  RealOf<Lane>* network_gradient;
  RealOf<Lane>* link_gradient;
  int samples;  // lanes past these repeat the last sample, with weight 0
};

// What one evaluation of the field reads and leaves behind.
template <class Lane>
struct Frame {
  Cells<Lane> state;
  Cells<Lane> kept;
  Cells<Lane> signals;        // where neighbours read them
  Cells<Lane> taped_signals;  // the same place for a serial team; else a copy in slower memory
};

template <class ShapeType, class TeamType>
struct Tile : TileMemory<typename TeamType::Lane> {
  using Shape = ShapeType;
  using Team = TeamType;
  using Lane = typename Team::Lane;
  using Real = RealOf<Lane>;

  Team team;
  Shape shape;
  const Model<Real>& model;
  const Job<Real>& job;

  PHLEET_DEVICE Tile(Team t, const Model<Real>& m, const Job<Real>& j, const TileMemory<Lane>& memory)
      : TileMemory<Lane>(memory), team(t), shape(m.sizes), model(m), job(j) {}

  template <class F>
  PHLEET_DEVICE void for_each_node(F&& f) const {
    team.for_each(model.sizes.nodes, f);
  }

  PHLEET_DEVICE auto n_of(int i) const { return shape.n_of(model.nodes[i]); }
  PHLEET_DEVICE auto state_size_of(int i) const { return shape.q + n_of(i); }

  PHLEET_DEVICE Cells<Lane> xi(Cells<Lane> state, int i) const { return record(state, i, shape.state); }
  PHLEET_DEVICE Cells<Lane> e(Cells<Lane> state, int i) const { return xi(state, i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> g(const Frame<Lane>& f, int i) const { return record(f.signals, i, shape.signals); }
  PHLEET_DEVICE Cells<Lane> y(const Frame<Lane>& f, int i) const { return g(f, i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> grad_v(const Frame<Lane>& f, int i) const { return y(f, i) + shape.m; }
  PHLEET_DEVICE Cells<Lane> u(const Frame<Lane>& f, int i) const { return record(f.kept, i, shape.kept); }
  PHLEET_DEVICE Cells<Lane> slopes(const Frame<Lane>& f, int i) const { return u(f, i) + shape.m; }

  PHLEET_DEVICE Cells<Lane> xi_pull(int i) const { return record(this->exchange + job.layout.pulls, i, shape.pulls); }
  PHLEET_DEVICE Cells<Lane> x_pull(int i) const { return xi_pull(i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> u_pull(int i) const { return xi_pull(i) + shape.state; }
  PHLEET_DEVICE Cells<Lane> g_pull(int i) const { return u_pull(i) + shape.m; }
  PHLEET_DEVICE Cells<Lane> y_pull(int i) const { return g_pull(i) + shape.q; }

  // The derivative in v_i that node i's network hands back to its sources.
  PHLEET_DEVICE Cells<Lane> spread(int i) const {
    return record(this->exchange + job.layout.spread, i, model.sizes.inputs);
  }
  PHLEET_DEVICE Cells<Lane> place(int body) const {
    return record(this->exchange + job.layout.places, body, shape.places);
  }
  PHLEET_DEVICE Cells<Lane> tally(int worker) const {
    return record(this->exchange + job.layout.tally, worker, figure_rows);
  }

  PHLEET_DEVICE Cells<Lane> current() const { return this->own + job.layout.current; }
  // Going forward slot s holds the slope k_s; going backward, what Stage::later says.
  PHLEET_DEVICE Cells<Lane> slot(int s) const { return record(this->own + job.layout.slots, s, job.layout.state_size); }
  PHLEET_DEVICE Scratch<Lane> scratch() const {
    return {record(this->own + job.layout.scratch, team.worker(), job.layout.scratch_per_worker)};
  }

  // k counts from the job's first step.
  PHLEET_DEVICE const Step<Real>& step(int k) const {
    return model.steps[job.first_step + k < model.horizon ? job.first_step + k : model.horizon];
  }

  // Which block of a tensor [S, M, …] belongs to node i.
  PHLEET_DEVICE std::int64_t block(int slice, int i) const { return std::int64_t{slice} * model.sizes.nodes + i; }

  PHLEET_DEVICE void copy_state(Cells<Lane> to, Cells<Lane> from) const {
    for_each_node([&](int i) { copy(xi(to, i), state_size_of(i), xi(from, i)); });
  }

  // 0 if this worker's nodes are finite, else NaN.
  PHLEET_DEVICE Lane fault_in(Cells<Lane> state) const {
    Lane fault{};
    for_each_node([&](int i) { repeat(state_size_of(i), [&](int r) { fault += Real(0) * xi(state, i)[r]; }); });
    return fault;
  }

  // to[r, c] += the sum of entry(r, c) over the samples.
  template <class Rows, class Columns, class Entry>
  PHLEET_DEVICE void add_gradient(Real* to, Rows rows, Columns columns, Entry&& entry) const {
    // Short rows are summed four at a time, which halves the cost of each sum.
    int done = 0;
    const auto by_fours = [&](auto width) {
      for (; done + 4 <= rows; done += 4) {
        add_gradient(to + std::ptrdiff_t{done} * width, Fixed<4>{}, width,
                     [&](int r, int c) { return entry(done + r, c); });
      }
    };
    if (columns == 2) by_fours(Fixed<2>{});
    if (columns == 4) by_fours(Fixed<4>{});
    for (int r = done; r < rows; ++r)
      add_gradient(to + std::ptrdiff_t{r} * columns, columns, [&](int c) { return entry(r, c); });
  }
  template <int Rows, int Columns, class Entry>
  PHLEET_DEVICE void add_gradient(Real* to, Fixed<Rows>, Fixed<Columns>, Entry&& entry) const {
    add_gradient(to, Fixed<Rows * Columns>{}, [&](int i) { return entry(i / Columns, i % Columns); });
  }
  template <class Size, class Entry>
  PHLEET_DEVICE void add_gradient(Real* to, Size size, Entry&& entry) const {
    in_blocks(size, [&](int first, auto count) {
      Vec<Lane, decltype(count)::value> terms;
      repeat(count, [&](int i) { terms[i] = entry(first + i); });
      team.add_sums(to + first, terms);
    });
  }

 private:
  PHLEET_DEVICE static Cells<Lane> record(Cells<Lane> array, int index, int length) {
    const int offset = index * length;  // plan_layout keeps it within an int
    return array + offset;
  }
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
