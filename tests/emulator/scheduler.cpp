#include "tests/emulator/scheduler.hpp"

#include <fmt/format.h>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#include <algorithm>
#include <boost/context/detail/fcontext.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <deque>
#include <span>
#include <utility>
#include <vector>

uint3 threadIdx;
uint3 blockIdx;
dim3 blockDim;
dim3 gridDim;

namespace phleet::emulator {
namespace {

// The plain contexts under boost::context::fiber: after a fault, threads are dropped, not unwound.
namespace fibers = boost::context::detail;

constexpr unsigned warp_size = 32;
constexpr std::size_t stack_bytes = std::size_t{256} << 10U;
constexpr std::size_t guard_bytes = 8192;  // around shared memory
constexpr unsigned char guard = 0xFE;

enum class State : std::uint8_t { ready, at_shuffle, at_barrier, polling, done };

struct Thread {
  fibers::fcontext_t resume = nullptr;
  char* stack = nullptr;
  State state{};
  unsigned mask = 0;
  unsigned partner = 0;
  bool is_fenced = false;  // no barrier, signal or poll has come since its last fence
  bool has_polled = false;
  std::uint64_t offered = 0;
  std::uint64_t received = 0;
};

struct Block {
  std::vector<Thread> threads;
  std::vector<unsigned char> shared;
  bool is_done = false;
};

struct Machine {
  std::deque<Block> resident;
  Block* block = nullptr;     // the one that runs
  std::int64_t progress = 0;  // counts barriers and signals
  std::string fault;          // that a thread found
  const std::function<void()>* body = nullptr;
  fibers::fcontext_t scheduler = nullptr;
  const void* scheduler_stack = nullptr;
  std::size_t scheduler_stack_bytes = 0;
} machine;

// AddressSanitizer has to be told of every change of stack.
void leaving([[maybe_unused]] void** saved, [[maybe_unused]] const void* stack, [[maybe_unused]] std::size_t bytes) {
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_start_switch_fiber(saved, stack, bytes);
#endif
}
void arrived([[maybe_unused]] void* saved, [[maybe_unused]] const void** stack, [[maybe_unused]] std::size_t* bytes) {
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_finish_switch_fiber(saved, stack, bytes);
#endif
}

void yield(State state) {
  machine.block->threads[threadIdx.x].state = state;
  void* saved = nullptr;
  leaving(state == State::done ? nullptr : &saved, machine.scheduler_stack, machine.scheduler_stack_bytes);
  machine.scheduler = fibers::jump_fcontext(machine.scheduler, nullptr).fctx;
  arrived(saved, &machine.scheduler_stack, &machine.scheduler_stack_bytes);
}

void enter(fibers::transfer_t from) {
  arrived(nullptr, &machine.scheduler_stack, &machine.scheduler_stack_bytes);
  machine.scheduler = from.fctx;
  (*machine.body)();
  yield(State::done);
}

void resume(unsigned index) {
  Thread& thread = machine.block->threads[index];
  threadIdx.x = index;
  void* saved = nullptr;
  leaving(&saved, thread.stack, stack_bytes);
  thread.resume = fibers::jump_fcontext(thread.resume, nullptr).fctx;
  arrived(saved, nullptr, nullptr);
}

std::string exchange(std::span<Thread> warp) {
  unsigned checked_mask = 0;
  for (unsigned lane = 0; lane < warp.size(); ++lane) {
    Thread& thread = warp[lane];
    if (thread.state != State::at_shuffle) continue;
    const unsigned partner = thread.partner;
    if (partner >= warp.size() || (thread.mask >> lane & 1U) == 0 || (thread.mask >> partner & 1U) == 0) {
      return fmt::format("the shuffle mask {:#x} leaves out lane {} or its partner {}", thread.mask, lane, partner);
    }
    for (unsigned other = 0; thread.mask != checked_mask && other < warp_size; ++other) {
      if ((thread.mask >> other & 1U) != 0 &&
          (other >= warp.size() || warp[other].state != State::at_shuffle || warp[other].mask != thread.mask)) {
        return fmt::format("lane {} skips a shuffle whose mask {:#x} names it", other, thread.mask);
      }
    }
    checked_mask = thread.mask;
    thread.received = warp[partner].offered;
  }
  for (Thread& thread : warp) {
    if (thread.state == State::at_shuffle) thread.state = State::ready;
  }
  return {};
}

unsigned in_order(unsigned turn, unsigned count, bool reversed) { return reversed ? count - 1 - turn : turn; }

// Until each thread is at a barrier, polling or done.
std::string run_warp(unsigned first, bool reversed) {
  const unsigned count = std::min(warp_size, blockDim.x - first);
  const std::span<Thread> warp = std::span(machine.block->threads).subspan(first, count);
  std::string fault;
  while (fault.empty() && std::ranges::count(warp, State::ready, &Thread::state) > 0) {
    for (unsigned turn = 0; turn < count; ++turn) {
      const unsigned lane = in_order(turn, count, reversed);
      if (warp[lane].state == State::ready) resume(first + lane);
    }
    fault = exchange(warp);
  }
  return fault;
}

void start_block(Block& block, std::size_t shared_bytes) {
  block.shared.assign(shared_bytes + 2 * guard_bytes, guard);
  std::fill_n(block.shared.begin() + guard_bytes, shared_bytes, poison);
  block.threads.resize(std::max<std::size_t>(block.threads.size(), blockDim.x));
  block.is_done = false;
  for (Thread& thread : std::span(block.threads).first(blockDim.x)) {
    char* stack = thread.stack;
    if (stack == nullptr)
      stack = static_cast<char*>(boost::context::protected_fixedsize_stack(stack_bytes).allocate().sp) - stack_bytes;
#ifdef __SANITIZE_ADDRESS__
    ASAN_UNPOISON_MEMORY_REGION(stack, stack_bytes);
#endif
    thread = {fibers::make_fcontext(stack + stack_bytes, stack_bytes, enter), stack};
  }
}

// Until it is done, or waits for another block.
std::string run_block(Block& block, bool reversed) {
  machine.block = &block;
  const std::span<Thread> threads = std::span(block.threads).first(blockDim.x);
  const auto wake = [&](State from) {
    for (Thread& thread : threads) thread.state = thread.state == from ? State::ready : thread.state;
  };
  wake(State::polling);
  const unsigned warps = (blockDim.x + warp_size - 1) / warp_size;
  while (!block.is_done) {
    for (unsigned turn = 0; turn < warps; ++turn) {
      std::string fault = run_warp(in_order(turn, warps, reversed) * warp_size, reversed);
      if (!fault.empty()) return fault;
    }
    if (!machine.fault.empty()) return std::exchange(machine.fault, {});
    if (std::ranges::count(threads, State::polling, &Thread::state) > 0) return {};
    const std::ptrdiff_t done = std::ranges::count(threads, State::done, &Thread::state);
    if (done > 0 && done < std::ssize(threads))
      return fmt::format("{} threads skip a barrier at which others wait", done);
    block.is_done = done > 0;
    ++machine.progress;
    wake(State::at_barrier);
  }
  const auto is_intact = [](std::span<const unsigned char> zone) {
    return std::ranges::count(zone, guard) == std::ssize(zone);
  };
  const std::span<const unsigned char> all = block.shared;
  return is_intact(all.first(guard_bytes)) && is_intact(all.last(guard_bytes)) ? "" : "a write outside shared memory";
}

unsigned block_count() { return gridDim.x * gridDim.y * gridDim.z; }

// The blocks whose turns are first .. first + count − 1, all resident at once.
std::string run_together(unsigned first, unsigned count, std::size_t shared_bytes, bool reversed) {
  machine.resident.resize(std::max<std::size_t>(machine.resident.size(), count));
  for (unsigned b = 0; b < count; ++b) start_block(machine.resident[b], shared_bytes);
  for (unsigned running = count; running > 0;) {
    const std::int64_t before = machine.progress;
    running = 0;
    for (unsigned b = 0; b < count; ++b) {
      Block& block = machine.resident[b];
      if (block.is_done) continue;
      const unsigned index = in_order(first + b, block_count(), reversed);
      blockIdx = {index % gridDim.x, index / gridDim.x % gridDim.y, index / gridDim.x / gridDim.y};
      const std::string fault = run_block(block, reversed);
      if (!fault.empty()) return fmt::format("block {}: {}", index, fault);
      running += block.is_done ? 0 : 1;
    }
    if (machine.progress == before) return "a deadlock: a block waits for one that has ended, or may not be resident";
  }
  return {};
}

Thread& this_thread() { return machine.block->threads[threadIdx.x]; }

}  // namespace

std::string run_grid(LaunchShape shape, const std::function<void()>& thread, bool reversed) {
  machine.body = &thread;
  machine.fault.clear();
  gridDim = shape.blocks;
  blockDim.x = shape.threads;
  const unsigned together = shape.cooperative ? block_count() : 1;
  std::string fault;
  for (unsigned first = 0; first < block_count() && fault.empty(); first += together)
    fault = run_together(first, together, shape.shared_bytes, reversed);
  return fault;
}

void* shared_memory() { return machine.block->shared.data() + guard_bytes; }

void barrier() {
  Thread& thread = this_thread();
  if (std::exchange(thread.has_polled, false) && !thread.is_fenced)
    machine.fault = "no fence after a wait for other blocks";
  thread.is_fenced = false;
  yield(State::at_barrier);
}

std::uint64_t shuffle(unsigned mask, std::uint64_t value, int lane) {
  Thread& thread = this_thread();
  thread.mask = mask;
  thread.partner = static_cast<unsigned>(lane);
  thread.offered = value;
  yield(State::at_shuffle);
  return thread.received;
}

void fence() { this_thread().is_fenced = true; }

void signal() {
  if (!std::exchange(this_thread().is_fenced, false)) machine.fault = "no fence before a signal to other blocks";
  ++machine.progress;
}

void let_other_blocks_run() {
  this_thread().has_polled = true;
  this_thread().is_fenced = false;
  yield(State::polling);
}

}  // namespace phleet::emulator
