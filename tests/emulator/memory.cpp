#include "tests/emulator/memory.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <map>

#include "tests/emulator/scheduler.hpp"

namespace phleet::emulator {
namespace {

// An allocation ends against an unmapped page, as nearly as cudaMalloc's alignment allows.
struct Allocation {
  char* mapping;
  std::size_t mapped_bytes;  // without that page
  std::size_t bytes;
  bool on_device;
};

std::map<char*, Allocation, std::less<>> allocations;
int open_count = 0;
struct sigaction earlier_handler;

std::size_t page_bytes() { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }
std::size_t rounded_up(std::size_t bytes, std::size_t unit) { return (bytes + unit - 1) / unit * unit; }

void protect(const Allocation& allocation) {
  if (allocation.on_device)
    mprotect(allocation.mapping, allocation.mapped_bytes, open_count > 0 ? PROT_READ | PROT_WRITE : PROT_NONE);
}

// Names the fault, and lets the instruction fault again under the earlier handler.
void explain_fault(int, siginfo_t* fault, void*) {
  for (const auto& [address, allocation] : allocations) {
    const char* at = static_cast<const char*>(fault->si_addr);
    if (at < allocation.mapping || at >= allocation.mapping + allocation.mapped_bytes + page_bytes()) continue;
    const char* text = at < allocation.mapping + allocation.mapped_bytes
                           ? "emulator: host code touched device memory\n"
                           : "emulator: an access past the end of an allocation\n";
    [[maybe_unused]] const auto written = write(STDERR_FILENO, text, std::strlen(text));
  }
  sigaction(SIGSEGV, &earlier_handler, nullptr);
}

bool watch_faults() {
  struct sigaction handler{};
  handler.sa_sigaction = explain_fault;
  handler.sa_flags = SA_SIGINFO | SA_ONSTACK;
  return sigaction(SIGSEGV, &handler, &earlier_handler) == 0;
}

}  // namespace

void* allocate(std::size_t bytes, bool on_device) {
  [[maybe_unused]] static const bool is_watching = watch_faults();
  const std::size_t mapped = rounded_up(bytes, page_bytes());
  void* mapping = mmap(nullptr, mapped + page_bytes(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) return nullptr;
  mprotect(mapping, mapped, PROT_READ | PROT_WRITE);
  std::memset(mapping, poison, mapped);
  char* address = static_cast<char*>(mapping) + mapped - rounded_up(bytes, 256);
  protect(allocations[address] = {static_cast<char*>(mapping), mapped, bytes, on_device});
  return address;
}

bool release(void* address, bool on_device) {
  const auto found = allocations.find(static_cast<char*>(address));
  if (found == allocations.end() || found->second.on_device != on_device) return false;
  munmap(found->second.mapping, found->second.mapped_bytes + page_bytes());
  allocations.erase(found);
  return true;
}

bool is_allocated(const void* address, std::size_t bytes, bool on_device) {
  const char* first = static_cast<const char*>(address);
  auto found = allocations.upper_bound(first);
  if (found == allocations.begin()) return false;
  --found;
  return found->second.on_device == on_device && first + bytes <= found->first + found->second.bytes;
}

std::size_t device_bytes_in_use() {
  std::size_t bytes = 0;
  for (const auto& [address, allocation] : allocations) bytes += allocation.on_device ? allocation.bytes : 0;
  return bytes;
}

void open_device_memory() {
  if (open_count++ > 0) return;
  for (const auto& [address, allocation] : allocations) protect(allocation);
}

void close_device_memory() {
  if (--open_count > 0) return;
  for (const auto& [address, allocation] : allocations) protect(allocation);
}

MemoryImage save_device_memory() {
  MemoryImage image;
  for (const auto& [address, allocation] : allocations)
    image.emplace_back(address, allocation.on_device ? allocation.bytes : 0);
  return image;
}

void restore_device_memory(const MemoryImage& image) {
  auto saved = image.begin();
  for (const auto& [address, allocation] : allocations) {
    saved->copy(address, saved->size());
    ++saved;
  }
}

}  // namespace phleet::emulator
