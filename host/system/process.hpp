// Runs another program, without a shell.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace phleet::host {

// A name without a slash is looked for in the absolute folders of PATH.
std::optional<std::filesystem::path> find_program(const std::string& name);

struct ProcessEnd {
  enum class Kind : std::uint8_t { succeeded, failed, timed_out, cancelled };

  Kind kind{};
  std::string first_words;  // of what it printed, on one line; or why it did not start
};

// The first of the words is the program's path. It gets no input, and the locale C. It is killed with all that it has
// started once the time is up, or when should_stop() says so, and that throws Stopped.
ProcessEnd run_process(const std::vector<std::string>& words, double seconds, const std::function<bool()>& should_stop);

// For a signal's handler: kills all that run_process() has started, and cancels every later call of it.
void cancel_processes();

}  // namespace phleet::host
