#include "tests/emulator/scheduler.hpp"

#include <fmt/format.h>
#include <sanitizer/asan_interface.h>

#include <algorithm>
#include <boost/context/detail/fcontext.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <span>
#include <vector>

namespace phleet::emulator {
namespace {

// The plain contexts under boost::context::fiber: after a fault, threads are dropped, not unwound.
namespace context = boost::context::detail;

constexpr unsigned warp_size = 32;
constexpr std::size_t stack_bytes = std::size_t{256} << 10U;
constexpr std::size_t fence_bytes = 8192;  // around shared memory
constexpr unsigned char fence = 0xFE;

enum class State : std::uint8_t { ready, at_shuffle, at_barrier, done };

struct Thread {
  context::fcontext_t resume = nullptr;
  char* stack = nullptr;
  State state{};
  unsigned mask = 0;
  int distance = 0;
  std::uint64_t offered = 0;
  std::uint64_t received = 0;
};

struct Machine {
  std::vector<Thread> threads;
  std::vector<unsigned char> shared;
  const std::function<void()>* body = nullptr;
  context::fcontext_t scheduler = nullptr;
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
  machine.threads[threadIdx.x].state = state;
  void* saved = nullptr;
  leaving(state == State::done ? nullptr : &saved, machine.scheduler_stack, machine.scheduler_stack_bytes);
  machine.scheduler = context::jump_fcontext(machine.scheduler, nullptr).fctx;
  arrived(saved, &machine.scheduler_stack, &machine.scheduler_stack_bytes);
}

void enter(context::transfer_t from) {
  arrived(nullptr, &machine.scheduler_stack, &machine.scheduler_stack_bytes);
  machine.scheduler = from.fctx;
  (*machine.body)();
  yield(State::done);
}

void resume(unsigned index) {
  Thread& thread = machine.threads[index];
  threadIdx.x = index;
  void* saved = nullptr;
  leaving(&saved, thread.stack, stack_bytes);
  thread.resume = context::jump_fcontext(thread.resume, nullptr).fctx;
  arrived(saved, nullptr, nullptr);
}

std::string exchange(std::span<Thread> warp) {
  unsigned checked_mask = 0;
  for (unsigned lane = 0; lane < warp.size(); ++lane) {
    Thread& thread = warp[lane];
    if (thread.state != State::at_shuffle) continue;
    const unsigned partner = lane ^ static_cast<unsigned>(thread.distance);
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

// Until each thread is at a barrier or done.
std::string run_warp(unsigned first, bool reversed) {
  const unsigned count = std::min(warp_size, blockDim.x - first);
  const std::span<Thread> warp = std::span(machine.threads).subspan(first, count);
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

std::string run_block(std::size_t shared_bytes, bool reversed) {
  machine.shared.assign(shared_bytes + 2 * fence_bytes, fence);
  std::fill_n(machine.shared.begin() + fence_bytes, shared_bytes, poison);
  const std::span<Thread> threads = std::span(machine.threads).first(blockDim.x);
  for (Thread& thread : threads) {
    if (thread.stack == nullptr)
      thread.stack =
          static_cast<char*>(boost::context::protected_fixedsize_stack(stack_bytes).allocate().sp) - stack_bytes;
    ASAN_UNPOISON_MEMORY_REGION(thread.stack, stack_bytes);
    thread.resume = context::make_fcontext(thread.stack + stack_bytes, stack_bytes, enter);
  }

  const unsigned warps = (blockDim.x + warp_size - 1) / warp_size;
  for (std::ptrdiff_t done = 0; done == 0;) {
    for (Thread& thread : threads) thread.state = State::ready;
    for (unsigned turn = 0; turn < warps; ++turn) {
      std::string fault = run_warp(in_order(turn, warps, reversed) * warp_size, reversed);
      if (!fault.empty()) return fault;
    }
    done = std::ranges::count(threads, State::done, &Thread::state);
    if (done > 0 && done < std::ssize(threads))
      return fmt::format("{} threads skip a barrier at which others wait", done);
  }
  const auto is_intact = [](std::span<const unsigned char> zone) {
    return std::ranges::count(zone, fence) == std::ssize(zone);
  };
  const std::span<const unsigned char> all = machine.shared;
  return is_intact(all.first(fence_bytes)) && is_intact(all.last(fence_bytes)) ? "" : "a write outside shared memory";
}

}  // namespace

std::string run_grid(LaunchShape shape, const std::function<void()>& thread, bool reversed) {
  machine.body = &thread;
  machine.threads.resize(std::max<std::size_t>(machine.threads.size(), shape.threads));
  gridDim.x = shape.blocks;
  blockDim.x = shape.threads;
  for (unsigned turn = 0; turn < shape.blocks; ++turn) {
    blockIdx.x = in_order(turn, shape.blocks, reversed);
    const std::string fault = run_block(shape.shared_bytes, reversed);
    if (!fault.empty()) return fmt::format("block {}: {}", blockIdx.x, fault);
  }
  return {};
}

void* shared_memory() { return machine.shared.data() + fence_bytes; }

void barrier() { yield(State::at_barrier); }

std::uint64_t shuffle_xor(unsigned mask, std::uint64_t value, int distance) {
  Thread& thread = machine.threads[threadIdx.x];
  thread.mask = mask;
  thread.distance = distance;
  thread.offered = value;
  yield(State::at_shuffle);
  return thread.received;
}

}  // namespace phleet::emulator
