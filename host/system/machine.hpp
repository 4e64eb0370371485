// What this process may use of its machine, container limits included.
#pragma once

#include <chrono>
#include <string>

namespace phleet::host {

int available_cores();
double available_memory();  // bytes

// Throws an InputError that says how much `what` needs, if that is more than there is.
void require_memory(double bytes, const std::string& what);

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start = Clock::now();
};

}  // namespace phleet::host
