// Runs the threads of a launch.
#pragma once

#include "tests/emulator/emulator.hpp"

namespace phleet::emulator {

constexpr unsigned char poison = 0xFF;  // NaN as a float or a double, and −1 as an integer

// Returns what went wrong, or nothing. A warp runs all the way to a barrier before the next starts,
// which is the schedule most likely to show a missing one.
std::string run_grid(LaunchShape shape, const std::function<void()>& thread, bool reversed);

}  // namespace phleet::emulator
