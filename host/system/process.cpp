#include "host/system/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <csignal>
#include <phleet/errors.hpp>
#include <sstream>

#include "host/system/signal_slots.hpp"

namespace phleet::host {
namespace {

// For a signal's handler. A child that finds no place is killed by its own thread.
std::array<std::atomic<pid_t>, 16> running;
std::atomic<bool> is_cancelled = false;

// A running program in a process group of its own, and the pipe that it prints to.
class Child {
 public:
  explicit Child(std::vector<std::string> words) {
    std::array<int, 2> ends{-1, -1};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category());
    std::vector<char*> arguments;
    arguments.reserve(words.size() + 1);
    for (std::string& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    std::string locale = "LC_ALL=C";  // so that its messages are ASCII
    std::vector<char*> variables{locale.data()};
    for (char** next = environ; *next != nullptr; ++next) {
      if (!std::string_view(*next).starts_with("LC_ALL=")) variables.push_back(*next);
    }
    variables.push_back(nullptr);

    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, ends[1], STDERR_FILENO);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
    const int error = posix_spawn(&id, arguments[0], &files, &attributes, arguments.data(), variables.data());
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    close(ends[1]);
    output = ends[0];
    if (error != 0) {
      close(output);
      throw std::system_error(error, std::generic_category());
    }
    replace_in(running, 0, id);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() {
    replace_in(running, id, 0);
    if (!has_ended) {
      kill(-id, SIGKILL);
      while (waitpid(id, nullptr, 0) < 0 && errno == EINTR) continue;
    }
    close(output);
  }

  // Waits a moment for more of its text. Returns whether it succeeded, once it has ended.
  std::optional<bool> follow(std::string& text) {
    constexpr int milliseconds = 20;
    constexpr std::size_t most_kept = 1000;
    pollfd waiting{is_open ? output : -1, POLLIN, 0};
    if (poll(&waiting, 1, is_open ? milliseconds : 1) > 0) {
      std::array<char, 4096> block{};
      const ssize_t count = read(output, block.data(), block.size());
      is_open = count != 0;
      if (count > 0 && text.size() < most_kept) text.append(block.data(), count);
      if (count > 0) return {};
    }
    int status = 0;
    // Where the caller ignores SIGCHLD, the system discards the status, and this fails once the child is gone.
    if (waitpid(id, &status, WNOHANG) == 0) return {};
    has_ended = true;
    return status == 0;
  }

 private:
  pid_t id = 0;
  int output = -1;
  bool is_open = true;
  bool has_ended = false;
};

std::string first_words_of(std::string text) {
  text.resize(std::min({text.size(), text.find('\n'), std::size_t{200}}));
  std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  return text;
}

}  // namespace

std::optional<std::filesystem::path> find_program(const std::string& name) {
  const auto can_run = [](const std::filesystem::path& path) {
    std::error_code ignored;
    return std::filesystem::is_regular_file(path, ignored) && access(path.c_str(), X_OK) == 0;
  };
  if (name.find('/') != std::string::npos) return can_run(name) ? std::optional(name) : std::nullopt;
  const char* const folders = std::getenv("PATH");
  std::istringstream list(folders != nullptr ? folders : "");
  for (std::string folder; std::getline(list, folder, ':');) {
    if (folder.starts_with('/') && can_run(std::filesystem::path(folder) / name))
      return std::filesystem::path(folder) / name;
  }
  return {};
}

ProcessEnd run_process(const std::vector<std::string>& words, double seconds,
                       const std::function<bool()>& should_stop) {
  using Kind = ProcessEnd::Kind;
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds);
  if (is_cancelled) return {Kind::cancelled, {}};
  try {
    Child child(words);
    for (std::string text; std::chrono::steady_clock::now() < deadline;) {
      const std::optional<bool> succeeded = child.follow(text);
      if (is_cancelled) return {Kind::cancelled, {}};
      if (succeeded) return {*succeeded ? Kind::succeeded : Kind::failed, first_words_of(text)};
      if (should_stop && should_stop()) throw Stopped();
    }
    return {Kind::timed_out, {}};
  } catch (const std::system_error& error) {
    return {Kind::failed, error.code().message()};
  }
}

void cancel_processes() {
  is_cancelled = true;
  for (const std::atomic<pid_t>& slot : running) {
    if (const pid_t id = slot) kill(-id, SIGKILL);
  }
}

}  // namespace phleet::host
