// The emulated device's memory, and the host's pinned memory.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace phleet::emulator {

// Null if there is no room.
void* allocate(std::size_t bytes, bool on_device);
// False unless allocate() gave this address.
bool release(void* address, bool on_device);
bool is_allocated(const void* address, std::size_t bytes, bool on_device);
std::size_t device_bytes_in_use();

// Calls nest. While none is open, touching device memory ends the process with a message.
void open_device_memory();
void close_device_memory();

using MemoryImage = std::vector<std::string>;
MemoryImage save_device_memory();
void restore_device_memory(const MemoryImage& image);

}  // namespace phleet::emulator
