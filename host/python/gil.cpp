#include "host/python/gil.hpp"

#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <thread>

namespace phleet::python {
namespace {

std::atomic<int> threads_without_gil = 0;
std::atomic<std::thread::id> ending_thread;

// Gives their jobs time to stop, and a training time to save.
void wait_for_daemon_threads() {
  ending_thread = std::this_thread::get_id();
  const nanobind::gil_scoped_release released;
  for (int turn = 0; turn < 1000 && threads_without_gil > 0; ++turn)
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
}

}  // namespace

WithoutGil::WithoutGil() {
  ++threads_without_gil;
  state = PyEval_SaveThread();
}

WithoutGil::~WithoutGil() {
  if (is_too_late()) {
    --threads_without_gil;
    while (true) pause();
  }
  PyEval_RestoreThread(state);
  --threads_without_gil;
}

bool WithoutGil::is_too_late() {
  const std::thread::id ending = ending_thread;
  return ending != std::thread::id{} && ending != std::this_thread::get_id();
}

void WithoutGil::watch_for_the_end() {
  nanobind::module_::import_("atexit").attr("register")(nanobind::cpp_function(wait_for_daemon_threads));
  pthread_atfork(nullptr, nullptr, [] { threads_without_gil = 0; });
}

}  // namespace phleet::python
