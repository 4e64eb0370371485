// Uses every name of the installed headers, and prints a label and figures on each line.
#include <iomanip>
#include <iostream>
#include <phleet/errors.hpp>
#include <phleet/phleet.hpp>
#include <type_traits>

using namespace phleet;

static_assert(std::is_base_of_v<std::runtime_error, InputError> && std::is_base_of_v<std::runtime_error, RunError>);
static_assert(std::is_same_v<Starts, std::vector<std::vector<double>>>);
static_assert(static_cast<int>(Device::automatic) == 0 && static_cast<int>(Device::cuda) == 2);
static_assert(static_cast<int>(Precision::f32) == 0);

// Taking a function's address fails if it gains an overload or a parameter.
constexpr auto evaluate_function = &evaluate;
constexpr auto train_function = &train;
constexpr auto sweep_function = &sweep;
constexpr auto load_problem = &Problem::load;
constexpr auto parse_problem = &Problem::parse;
constexpr auto load_controller = &Controller::load;
constexpr auto save_controller = &Controller::save;

template <class... Values>
void print(const char* label, Values... values) {
  std::cout << label << std::setprecision(17);
  ((std::cout << ' ' << values), ...);
  std::cout << '\n';
}

void show(const char* label, const Run& r) {
  print(label, r.cost, r.closest, r.contacts, r.time, r.encounter.node, r.encounter.other_node, r.encounter.obstacle,
        r.diverged, r.collision_free, r.sample, r.start.back(), r.final_state.size());
}

void show(const char* label, const Loss& l) {
  print(label, l.total, l.state, l.control, l.collision, l.step_error, l.smoothness);
}

void show(const char* label, const TrainResult& t) {
  print(label, t.epochs, t.finished, t.seconds > 0, t.gradients_per_second > 0, t.parameters, t.device == "cpu",
        t.loss.total, t.evaluation.cost, t.controller.problem().states());
}

void show(const char* label, const SweepResult& s) {
  const SweepResult::Bin& bin = s.histogram.at(0);
  const SweepResult::Collisions& pair = s.collisions.at(0);
  print(label, s.radius, s.shape == "ball", s.samples, s.collision_free, s.diverged, s.started_in_collision, s.rate,
        s.rate_low, s.rate_high, s.closest_min, s.closest_p01, s.closest_median, s.cost_mean, s.cost_p99, s.cost_max,
        bin.value, bin.count, s.worst.at(0).sample, pair.encounter.node, pair.count, pair.earliest, pair.mean_time,
        pair.latest, s.seconds > 0);
}

// Results that a user makes, as a test double would.
void make_results(const Controller& controller) {
  const Run run{1, 2, 3, 4, {5, 6, 7}, true, false, 8, {9}, {10, 11}};
  const Loss loss{1, 2, 3, 4, 5, 6};
  show("made-run", run);
  show("made-loss", loss);
  show("made-training", TrainResult{controller, 1, true, 2, 0, 3, "cpu", loss, run});
  show("made-sweep", SweepResult{1,
                                 "ball",
                                 2,
                                 3,
                                 4,
                                 5,
                                 6,
                                 7,
                                 8,
                                 9,
                                 10,
                                 11,
                                 12,
                                 13,
                                 14,
                                 {{15, 16}},
                                 {run},
                                 {{{17, 18, 19}, 20, 21, 22, 23}},
                                 24});
  show("named-run", Run{.cost = 1, .encounter = {.node = 2, .other_node = 3, .obstacle = 4}, .start = {5}});
  show("named-loss", Loss{.total = 1, .state = 2, .control = 3, .collision = 4, .step_error = 5, .smoothness = 6});
}

template <class Error, class Call>
bool throws(Call call) {
  try {
    call();
  } catch (const Error& error) {
    return error.what()[0] != '\0';
  }
  return false;
}

int main() {
  std::int64_t progress = 0;
  int messages = 0;
  const Options named{.device = Device::cpu,
                      .precision = Precision::f64,
                      .threads = 1,
                      .tape_megabytes = 2,
                      .on_message = [&](const std::string&) { ++messages; },
                      .on_progress = [&](const std::string&, std::int64_t, std::int64_t total) { progress = total; }};
  const Options placed{Device::cpu, Precision::f64, 2, 0.5, named.on_message, named.on_progress};
  const Options defaults;
  print("defaults", static_cast<int>(defaults.device), static_cast<int>(defaults.precision), defaults.threads,
        defaults.tape_megabytes, SweepOptions{}.samples, std::string(version()).find('.') != std::string::npos);

  Problem problem;
  problem = Problem::load("small.toml");
  const Problem brief = Problem::parse(problem.toml(), {"training.epochs=3", "training.restarts=1"});
  print("states", problem.states(), load_problem("finished", {}).states(), parse_problem(brief.toml(), {}).states());

  const Controller stored = load_controller("finished");
  (stored.*save_controller)("saved.safetensors");
  const Controller saved(problem, "saved.safetensors");
  const Controller braced = {problem, {"saved.safetensors"}};
  const Starts starts{{0, 0, -1, 0, 0, 0, 1, 0.1}, {0.1, 0, -1, -0.5, 0, 0, 1, 1}};
  show("nominal", evaluate(braced, {}, {}, named).at(0));
  show("given", evaluate_function(saved, starts, 1.0, placed).at(1));
  print("f32", evaluate(stored).size(), sweep(stored).samples, train(Controller(brief)).epochs);

  std::atomic<bool> stop = true;
  const Controller first(brief);
  show("stopped", train(first, {"run", true, false, starts, &stop}, placed));
  stop = false;
  show("resumed",
       train(first, {.folder = "run", .force = false, .resume = true, .starts = starts, .stop = &stop}, named));
  show("loss", train_function(first, {}, named).loss);
  print("callbacks", progress, messages > 0);

  double costs = 0;
  const auto add = [&](const Run& run) { costs += run.cost; };
  show("placed", sweep(stored, {50, 0.6, 1.5, {}, add}, placed));
  show("named", sweep(stored, {.samples = 40, .radius = 0.7, .duration = {}, .starts = {}, .on_sample = add}, named));
  print("samples", costs, sweep_function(stored, {.starts = starts}, named).cost_mean);

  make_results(stored);
  print("errors", throws<InputError>([] { Problem::load("missing.toml"); }),
        throws<InputError>([] { Problem::load("small.toml", {"models.robot.damping=-1"}); }),
        throws<InputError>([&] { evaluate(stored, {{1, 2}}); }), throws<RunError>([&] { stored.save("/dev/full"); }));
}
