#include "host/cli/console.hpp"

#include <sys/ioctl.h>
#include <unistd.h>

#include <cstdio>
#include <set>

#include "host/io/text.hpp"
#include "host/output/progress_line.hpp"

namespace phleet::cli {
namespace {

struct ProgressBar {
  void update(const std::string& unit, std::int64_t done, std::int64_t total) {
    std::optional<std::string> text = line.update(unit, done, total);
    if (!text) return;
    if (text->empty()) return clear();
    winsize screen{};
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &screen) == 0 && screen.ws_col > 0) text = text->substr(0, screen.ws_col - 1U);
    std::fputs(("\r" + *text + "\033[K").c_str(), stderr);
    is_shown = true;
  }

  void clear() {
    if (is_shown) std::fputs("\r\033[K", stderr);
    is_shown = false;
  }

  output::ProgressLine line;
  bool is_shown = false;
};

ProgressBar& bar() {
  static ProgressBar only;
  return only;
}

}  // namespace

void say(const std::string& message) {
  static std::set<std::string> said;
  if (!said.insert(message).second) return;
  clear_progress();
  std::fputs((host::wrapped(message, 2) + '\n').c_str(), stderr);
}

void show_loss(double loss) { bar().line.loss = loss; }

void clear_progress() { bar().clear(); }

void connect_console(Options& options) {
  options.on_message = say;
  if (isatty(STDERR_FILENO) == 0) return;
  options.on_progress = [](const std::string& unit, std::int64_t done, std::int64_t total) {
    bar().update(unit, done, total);
  };
}

}  // namespace phleet::cli
