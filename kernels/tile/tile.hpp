// Everything that the kernels know while they run one tile of samples.
//
// A Team (cpu/team.hpp, cuda/teams.cuh) says how the work on a tile is shared:
//   Lane, lanes                  the values of one quantity, and how many samples that is
//   is_simd                      true if a worker holds all samples, as on a CPU, and false if each has a thread
//   has_shared_memory            true if the hot area is much faster than the rest, and worth copying to
//   unrolls_usual_sizes          true if run-time shapes get code of their own for the commonest small blocks
//   has_broad_phase              false if it tests all pairs, even where the model has a tree
//   worker(), workers()
//   for_each(count, f)           f(i) for this worker's share; the same share at every call
//   for_each_node(count, f)      the same, for a count that is the model's number of nodes
//   sync()                       makes what the workers wrote visible to each other
//   sync_neighbours()            the same, but perhaps only between those whose nodes are neighbours
//   in_rounds(rounds, count, f)  f(round, i) for i < count(round), on plain numbers. It synchronises after each round
//   leads()                      true for one sample of each worker, which writes shared scalars
//   for_each_sample(f)           f(s) for the samples that this lane holds
//   per_sample(f)                the lane whose sample s has the value f(s)
//   sample_of(lane, s)           the value of a sample that this lane holds
//   sample_in(lane, s)           the same, to write to
//   load<Alignment>(weights, n)  n weights, in registers or else where they are
//   base(cells)                  the same cells of the cold area, as an address that others are counted from
//   least(lane), greatest(lane)  over the samples
//   add_sums(to, vec)            to[i] += the sum of vec[i] over the samples
// Only one that is not is_simd has:
//   add_outer_sums(…)            serves add_products()
//   add_to_count(number, step)   adds at once, though others may do so too, and returns the value from before
// Only one that is_simd has:
//   share_of(count)              the range that for_each() goes through
//   look_ahead(record, length)   in a crew, starts to fetch a later one of an array of records
//   fetch_tape(cells, length)    for a worker that is alone, starts to fetch these
//   scramble(counters, key)      Philox for all samples at once
//   read_records, write_records, add_to_records: see cpu/records.hpp
//   where_less(a, b)             a bit for each place of a lane
#pragma once

#include "kernels/interface/job.hpp"
#include "kernels/tile/gradient_sums.hpp"
#include "kernels/tile/shape.hpp"

namespace phleet::kernels::inline PHLEET_TARGET {

template <class Lane>
struct TileMemory {
  Cells<Lane> hot;
  Cells<Lane> cold;
  Cells<Lane> input;
  Cells<Lane> output;
  RealOf<Lane>* hot_numbers;  // the hot area as plain numbers, for what all samples share
  const RealOf<Lane>* network;
  const RealOf<Lane>* links;
  RealOf<Lane>* network_gradient;
  RealOf<Lane>* link_gradient;
  int samples;  // lanes past these repeat the last sample, with weight 0
};

// A moment at which a sampled controller acts.
struct Tick {
  int index = -1;  // from the start of the run; −1 where the controller holds its output
  int sent = 0;    // the slots of the radio's ring that take this tick's message, and that have the arriving one
  int arriving = 0;
};

// What one evaluation of the field reads and leaves behind.
template <class Lane>
struct Frame {
  Cells<Lane> state;
  Cells<Lane> kept;
  Cells<Lane> signals;        // where neighbours read them
  Cells<Lane> taped_signals;  // the same place, unless that is in shared memory
  Tick tick{};
  Cells<Lane> inboxes{};  // on the tape: what each channel has heard at this tick
};

// A kernel that names the tasks it serves holds no code for the others.
template <class ShapeType, class TeamType, Task... Tasks>
struct Tile : TileMemory<typename TeamType::Lane>, GradientSums<TeamType> {
  using Shape = ShapeType;
  using Team = TeamType;
  using Lane = typename Team::Lane;
  using Real = RealOf<Lane>;

  // Whether the weights are read from copies in shared memory; see staging.hpp.
  static constexpr bool stages_weights = Team::has_shared_memory && !Shape::general;
  // A rough kernel reads either signals or inboxes, and both must lie in one kind of memory.
  static constexpr bool shares_signals = Team::has_shared_memory && !Shape::rough;
  static constexpr bool serves_crowds = Shape::general && Shape::rough;
  static constexpr bool serves_expressions = Shape::general && Shape::rough;
  // The rows of a tally that its tasks use.
  static constexpr int figures = (Shape::rough ? EvaluationRow::excursion_ceiling : EvaluationRow::fault) + 1;
  static constexpr int sums = Shape::rough ? summed_rows : LossRow::fault;

  Team team;
  Shape shape;
  const Model<Real>& model;
  const Job<Real>& job;

  PHLEET_DEVICE Tile(Team t, const Model<Real>& m, const Job<Real>& j, const TileMemory<Lane>& memory)
      : TileMemory<Lane>(memory), team(t), shape(m.sizes), model(m), job(j) {}

  // The same tile, seen in another shape.
  template <class Other>
  PHLEET_DEVICE explicit Tile(const Tile<Other, Team, Tasks...>& t)
      : TileMemory<Lane>(t), team(t.team), shape(t.shape), model(t.model), job(t.job) {}

  // Calls f(this tile), with q and m fixed if the team has code for theirs. Short loops of run-time length leave a CPU
  // waiting for one sum after the other.
  template <class F>
  PHLEET_DEVICE void sized(F&& f) const {
    if constexpr (Shape::general && Team::unrolls_usual_sizes) {
      if (shape.usual_ports == 1) return f(Tile<Sized<Shape, 2, 1>, Team, Tasks...>(*this));
      if (shape.usual_ports == 2) return f(Tile<Sized<Shape, 4, 2>, Team, Tasks...>(*this));
      if (shape.usual_ports == 3) return f(Tile<Sized<Shape, 6, 3>, Team, Tasks...>(*this));
    }
    f(*this);
  }

  PHLEET_DEVICE static constexpr bool serves(Task task) { return sizeof...(Tasks) == 0 || ((task == Tasks) || ...); }
  PHLEET_DEVICE bool runs(Task task) const { return serves(task) && (sizeof...(Tasks) == 1 || job.task == task); }

  template <class F>
  PHLEET_DEVICE void for_each_node(F&& f) const {
    team.for_each_node(model.sizes.nodes, f);
  }

  PHLEET_DEVICE auto n_of(int i) const { return shape.n_of(model.nodes[i]); }
  PHLEET_DEVICE auto state_size_of(int i) const { return shape.q + n_of(i); }
  // Calls f(that size), which is fixed if the team has code for it.
  template <class F>
  PHLEET_DEVICE void with_state_size(int i, F&& f) const {
    const auto size = state_size_of(i);
    if constexpr (Shape::general && Team::unrolls_usual_sizes) {
      if (size == 8) return f(Fixed<8>{});
      if (size == 4) return f(Fixed<4>{});
      if (size == 12) return f(Fixed<12>{});
    }
    f(size);
  }

  PHLEET_DEVICE Cells<Lane> xi(Cells<Lane> state, int i) const { return record(state, i, shape.state); }
  PHLEET_DEVICE Cells<Lane> e(Cells<Lane> state, int i) const { return xi(state, i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> g(const Frame<Lane>& f, int i) const { return record(f.signals, i, shape.signals); }
  PHLEET_DEVICE Cells<Lane> y(const Frame<Lane>& f, int i) const { return g(f, i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> grad_v(const Frame<Lane>& f, int i) const { return y(f, i) + shape.m; }
  PHLEET_DEVICE Cells<Lane> u(const Frame<Lane>& f, int i) const { return record(f.kept, i, shape.kept); }
  PHLEET_DEVICE Cells<Lane> slopes(const Frame<Lane>& f, int i) const { return u(f, i) + shape.m; }

  PHLEET_DEVICE Cells<Lane> live_signals() const {
    return (Shape::rough ? this->cold : this->hot) + job.layout.signals;
  }

  PHLEET_DEVICE bool is_sampled() const { return Shape::rough && job.scheme.tick_substeps > 0; }
  // Whether the controller computes in this frame.
  PHLEET_DEVICE bool controls(const Frame<Lane>& f) const { return !is_sampled() || f.tick.index >= 0; }
  PHLEET_DEVICE Cells<Lane> conditions(int i) const {
    return record(this->cold + job.layout.conditions, i, ConditionRow::disturbance + shape.p);
  }
  PHLEET_DEVICE Cells<Lane> condition_pulls(int i) const {
    return record(this->cold + job.layout.condition_pulls, i, ConditionRow::disturbance + shape.p);
  }
  PHLEET_DEVICE Cells<Lane> factor_results(int i) const {
    return record(this->output + job.results.factors.row, i, model.sizes.factors);
  }
  PHLEET_DEVICE Cells<Lane> invariants(int i) const {
    return record(this->cold + job.layout.invariants, i, model.equations.invariants);
  }
  PHLEET_DEVICE Cells<Lane> registers() const {
    return record(this->cold + job.layout.registers, team.worker(), model.equations.registers);
  }
  // x times a coefficient of node i.
  PHLEET_DEVICE Lane varied(int i, int row, Lane x) const {
    if constexpr (Shape::rough) x = conditions(i)[row] * x;
    return x;
  }
  // Whether the adjoints of the conditions are wanted.
  PHLEET_DEVICE bool pulls_conditions() const { return Shape::rough && runs(Task::aim); }
  PHLEET_DEVICE int record_size() const { return job.layout.state_size + (Shape::rough ? job.layout.radio_size : 0); }

  PHLEET_DEVICE Cells<Lane> xi_pull(int i) const { return record(this->hot + job.layout.pulls, i, shape.pulls); }
  PHLEET_DEVICE Cells<Lane> x_pull(int i) const { return xi_pull(i) + shape.q; }
  PHLEET_DEVICE Cells<Lane> u_pull(int i) const { return xi_pull(i) + shape.state; }
  PHLEET_DEVICE Cells<Lane> g_pull(int i) const { return u_pull(i) + shape.m; }
  PHLEET_DEVICE Cells<Lane> y_pull(int i) const { return g_pull(i) + shape.q; }

  // The derivative in v_i that node i's network hands back to its sources.
  PHLEET_DEVICE Cells<Lane> spread(int i) const { return record(this->hot + job.layout.spread, i, model.sizes.inputs); }
  PHLEET_DEVICE Cells<Lane> place(int body) const { return record(this->hot + job.layout.places, body, shape.places); }
  // 1 once node i has collided, and else 0.
  PHLEET_DEVICE Lane& harm(int i) const { return this->cold[job.layout.harm + i]; }
  // An evaluation keeps these from its last sub-step: the bend of a body's path, and a node's bounded errors.
  PHLEET_DEVICE Cells<Lane> bend(int body) const {
    return record(this->cold + job.layout.bends, body, shape.dimensions);
  }
  PHLEET_DEVICE Cells<Lane> last_error(int i) const { return record(this->cold + job.layout.last_errors, i, shape.n); }
  PHLEET_DEVICE Cells<Lane> tally(int worker) const { return this->cold + (job.layout.tally + worker * tally_rows); }

  // An int would overflow in a large area. Where it cannot, it spares a GPU a register: in shared memory, and for the
  // boxes, which lie near the area's start.
  PHLEET_DEVICE Real* numbers_at(int cell) const {
    using Offset = std::conditional_t<Team::has_shared_memory, int, std::ptrdiff_t>;
    return this->hot_numbers + Offset{cell} * Team::lanes;
  }
  PHLEET_DEVICE Box<Real>* boxes() const {
    return reinterpret_cast<Box<Real>*>(this->hot_numbers + job.layout.boxes * Team::lanes);
  }
  PHLEET_DEVICE Cells<Lane> tape() const { return this->cold + job.layout.tape; }

  PHLEET_DEVICE Cells<Lane> current() const { return this->hot + job.layout.current; }
  // Going forward slot s holds the slope k_s; going backward, what Stage::later says.
  PHLEET_DEVICE Cells<Lane> slot(int s) const { return team.base(record(this->cold, s, job.layout.state_size)); }
  PHLEET_DEVICE Cells<Lane> scratch_of(int worker) const {
    return record(this->hot + job.layout.scratch, worker, job.layout.scratch_per_worker);
  }
  PHLEET_DEVICE Scratch<Lane> scratch() const { return {scratch_of(team.worker())}; }

  // k counts from the job's first step.
  PHLEET_DEVICE const Step<Real>& step(int k) const {
    return model.steps[job.first_step + k < model.horizon ? job.first_step + k : model.horizon];
  }

  // Which block of a tensor [S, M, …] belongs to node i. The limit on weights keeps it within an int.
  PHLEET_DEVICE int block(int slice, int i) const { return slice * model.sizes.nodes + i; }

  template <class Size>
  PHLEET_DEVICE auto load(const Real* weights, Size size) const {
    if constexpr (Shape::general) {
      return weights;
    } else {
      return team.template load<Shape::alignment>(weights, size);
    }
  }

  // These ask early for what a pass over the nodes will come to after node i. A large network's tape is in no cache.
  PHLEET_DEVICE void look_ahead(Cells<Lane> state, int i) const {
    if constexpr (Team::is_simd) team.look_ahead(xi(state, i), shape.state);
  }
  PHLEET_DEVICE void look_ahead(const Frame<Lane>& f, int i) const {
    if constexpr (Team::is_simd) {
      look_ahead(f.state, i);
      team.look_ahead(g(f, i), shape.signals);
      team.look_ahead(u(f, i), shape.kept);
    }
  }

  // Asks for node i's share of a frame's length of the tape, which is seldom in a near cache.
  PHLEET_DEVICE void fetch_frame(Cells<Lane> first, int i) const {
    if constexpr (Team::is_simd) {
      const auto share = shape.state + shape.kept + shape.signals;
      team.fetch_tape(record(first, i, share), share);
    }
  }

  // Calls f(term) for each term of the model that this problem uses.
  template <class F>
  PHLEET_DEVICE void for_each_term(F&& f) const {
    model.terms.template for_each_used<Shape::general, Shape::rough>(f);
  }

  PHLEET_DEVICE void clear_tally() const {
    repeat(Fixed<figures>{}, [&](int row) { tally(team.worker())[row] = Lane{}; });
    repeat(Fixed<sums>{}, [&](int row) { tally(team.worker())[figure_rows + row] = Lane{}; });
  }
  // Adds to the rows from `first` on, by Kahan's sum, so that f32 totals stay accurate over a million steps.
  template <int Rows>
  PHLEET_DEVICE void add_to_tally(int first, const Vec<Lane, Rows>& terms) const {
    const Cells<Lane> own = tally(team.worker()) + first;
    const auto totals = held(own, Fixed<Rows>{});
    const auto lost = held(own + figure_rows, Fixed<Rows>{});
    repeat(Fixed<Rows>{}, [&](int row) {
      const Lane corrected = terms[row] - lost[row];
      const Lane next = totals[row] + corrected;
      own[figure_rows + row] = (next - totals[row]) - corrected;
      own[row] = next;
    });
  }
  PHLEET_DEVICE void add_to_tally(int row, Lane term) const { add_to_tally(row, Vec<Lane, 1>{{term}}); }

  // Writes to `out` the first rows of each worker's part(worker), joined in their order by join(so far, next).
  template <int Rows, class Part, class Join>
  PHLEET_DEVICE void join_parts(Cells<Lane> out, Fixed<Rows> rows, Part&& part, Join&& join) const {
    constexpr int at_once = 16;
    const int me = team.worker();
    for (int stride = 1; stride < team.workers(); stride *= at_once) {
      team.sync();
      if ((me & (stride * at_once - 1)) != 0) continue;
      Vec<Lane, Rows> all;
      copy(all, rows, part(me));
      PHLEET_ROLLED
      for (int w = me + stride; w < me + stride * at_once && w < team.workers(); w += stride)
        join(all, held(part(w), rows));
      copy(part(me), rows, all);
    }
    if (me == 0) copy(out, rows, part(0));
    team.sync();
  }
  template <int Rows, class Join>
  PHLEET_DEVICE void join_tallies(Cells<Lane> out, Fixed<Rows> rows, Join&& join) const {
    join_parts(out, rows, [&](int worker) { return tally(worker); }, join);
  }
  template <int Rows>
  PHLEET_DEVICE void sum_tallies(Cells<Lane> out, Fixed<Rows> rows) const {
    join_tallies(out, rows, [&](auto& all, const auto& next) { repeat(rows, [&](int r) { all[r] += next[r]; }); });
  }

  PHLEET_DEVICE void copy_state(Cells<Lane> to, Cells<Lane> from) const {
    for_each_node([&](int i) { copy(xi(to, i), state_size_of(i), xi(from, i)); });
  }

  // 0 if this worker's nodes are finite, else NaN.
  PHLEET_DEVICE Lane fault_in(Cells<Lane> state) const {
    Lane fault{};
    for_each_node([&](int i) { repeat(state_size_of(i), [&](int r) { fault += Real(0) * xi(state, i)[r]; }); });
    return fault;
  }

 private:
  PHLEET_DEVICE static Cells<Lane> record(Cells<Lane> array, int index, int length) {
    const int offset = index * length;  // plan_layout keeps it within an int
    return array + offset;
  }
};

}  // namespace phleet::kernels::inline PHLEET_TARGET
