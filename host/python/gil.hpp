#pragma once

#include <nanobind/nanobind.h>

namespace phleet::python {

// Releases the GIL while it lives. A daemon thread that would take it back after the interpreter's end, and so
// abort the process, waits for ever instead.
class WithoutGil {
 public:
  WithoutGil();
  ~WithoutGil();
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;

  // Whether another thread is ending the interpreter.
  static bool is_too_late();
  // Once, as the module loads.
  static void watch_for_the_end();

 private:
  PyThreadState* state;
};

}  // namespace phleet::python
