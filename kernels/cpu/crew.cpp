#include "kernels/cpu/crew.hpp"

#include <omp.h>
#include <ucontext.h>

#include <atomic>
#include <limits>
#include <numeric>
#include <thread>

#include "kernels/cpu/denormals.hpp"

namespace phleet::kernels {
namespace {

constexpr std::size_t stack_bytes = std::size_t{256} << 10U;
constexpr int rounds_at_once = 4;  // so many stretches are then in the cache
constexpr auto finished = std::numeric_limits<std::int64_t>::max();

}  // namespace

Range WorkerSlot::share_of(int count) const {
  const auto edge = [&](std::int64_t w) { return static_cast<int>(w * count / workers); };
  return {edge(worker), edge(worker + 1)};
}

struct Crew::Worker {
  alignas(64) std::atomic<std::int64_t> meetings = 0;  // that it has come to; other threads read only this
  alignas(64) std::span<const int> awaited;
  std::vector<int> neighbours;
  WorkerSlot slot;
  Range colleagues;  // the workers of its thread
  ucontext_t context{};
  std::unique_ptr<char[]> stack{new char[stack_bytes]};

  static thread_local Worker* running;
};

thread_local Crew::Worker* Crew::Worker::running = nullptr;

Crew::Crew(const std::vector<std::vector<int>>& neighbours) : workers(neighbours.size()), everyone(neighbours.size()) {
  std::iota(everyone.begin(), everyone.end(), 0);
  for (const int w : everyone) {
    workers[w].neighbours = neighbours[w];
    workers[w].slot = {this, w, static_cast<int>(workers.size())};
  }
}

Crew::~Crew() = default;

void Crew::run(int threads, const std::function<void(WorkerSlot)>& work) {
  task = &work;
  for (Worker& worker : workers) worker.meetings = 0;
#pragma omp parallel num_threads(threads) if (threads > 1)
  {
    const FlushDenormals flush;
    serve(WorkerSlot{nullptr, omp_get_thread_num(), omp_get_num_threads()}.share_of(static_cast<int>(workers.size())));
  }
}

void Crew::meet_all(int worker) { meet(workers[worker], everyone); }
void Crew::meet_neighbours(int worker) { meet(workers[worker], workers[worker].neighbours); }

void Crew::enter() {
  Worker& me = *Worker::running;
  (*me.slot.crew->task)(me.slot);
  me.meetings.store(finished, std::memory_order_release);
}

void Crew::serve(Range own) {
  ucontext_t after_each{};
  for (int w = own.begin; w < own.end; ++w) {
    Worker& worker = workers[w];
    worker.colleagues = own;
    worker.awaited = {};
    getcontext(&worker.context);
    worker.context.uc_stack = {.ss_sp = worker.stack.get(), .ss_flags = 0, .ss_size = stack_bytes};
    worker.context.uc_link = &after_each;
    makecontext(&worker.context, enter, 0);
  }
  while ((Worker::running = next_among(own)) != nullptr) swapcontext(&after_each, &Worker::running->context);
}

void Crew::meet(Worker& me, std::span<const int> others) {
  me.awaited = others;
  me.meetings.store(me.meetings.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  Worker::running = next_among(me.colleagues);
  if (Worker::running != &me) swapcontext(&me.context, &Worker::running->context);
}

// Waits for one that can go on: of those in the earliest group of rounds, the first. Null once all have finished.
Crew::Worker* Crew::next_among(Range own) {
  for (;; std::this_thread::yield()) {
    Worker* best = nullptr;
    std::int64_t best_group = finished;
    bool is_any_left = false;
    for (int w = own.begin; w < own.end; ++w) {
      Worker& worker = workers[w];
      const std::int64_t own_meetings = worker.meetings.load(std::memory_order_relaxed);
      if (own_meetings == finished) continue;
      is_any_left = true;
      if (own_meetings / rounds_at_once >= best_group) continue;
      while (!worker.awaited.empty() &&
             workers[worker.awaited.front()].meetings.load(std::memory_order_acquire) >= own_meetings)
        worker.awaited = worker.awaited.subspan(1);
      if (!worker.awaited.empty()) continue;
      best = &worker;
      best_group = own_meetings / rounds_at_once;
    }
    if (best != nullptr || !is_any_left) return best;
  }
}

}  // namespace phleet::kernels
