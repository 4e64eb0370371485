#include "host/cli/console.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cmath>
#include <set>

#include "host/io/text.hpp"
#include "host/system/machine.hpp"

namespace phleet::cli {
namespace {

class ProgressBar {
 public:
  void update(const std::string& unit, std::int64_t done, std::int64_t total) {
    constexpr double seconds_between_draws = 0.1;
    if (unit != its_unit || done < last_done) *this = {unit, done, done, {}, 0, is_shown, loss};
    last_done = done;
    if (done >= total) clear();
    const double elapsed = clock.seconds();
    if (done >= total || done == first_done || elapsed < drawn_at + seconds_between_draws) return;
    drawn_at = elapsed;

    constexpr std::size_t width = 16;
    const double share = static_cast<double>(done) / static_cast<double>(total);
    const double rate = static_cast<double>(done - first_done) / elapsed;
    const auto left = static_cast<std::int64_t>(static_cast<double>(total - done) / rate);
    std::string line = fmt::format("[{:<{}}] {}/{} {}, {:.{}f}/s, {}:{:02} left",
                                   std::string(static_cast<std::size_t>(share * width), '#'), width, done, total, unit,
                                   rate, rate < 100 ? 1 : 0, left / 60, left % 60);
    if (unit == "epochs" && !std::isnan(loss)) line += fmt::format(", loss {:.6g}", loss);
    winsize screen{};
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &screen) == 0 && screen.ws_col > 0) line = line.substr(0, screen.ws_col - 1U);
    std::fputs(("\r" + line + "\033[K").c_str(), stderr);
    is_shown = true;
  }

  void clear() {
    if (is_shown) std::fputs("\r\033[K", stderr);
    is_shown = false;
  }

  std::string its_unit;
  std::int64_t first_done = 0;
  std::int64_t last_done = 0;
  host::Stopwatch clock;
  double drawn_at = 0;
  bool is_shown = false;
  double loss = NAN;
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

void show_loss(double loss) { bar().loss = loss; }

void clear_progress() { bar().clear(); }

void connect_console(Options& options) {
  options.on_message = say;
  if (isatty(STDERR_FILENO) == 0) return;
  options.on_progress = [](const std::string& unit, std::int64_t done, std::int64_t total) {
    bar().update(unit, done, total);
  };
}

}  // namespace phleet::cli
