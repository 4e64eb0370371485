#include "host/output/progress_line.hpp"

#include <fmt/format.h>

namespace phleet::output {

std::optional<std::string> ProgressLine::update(const std::string& unit, std::int64_t done, std::int64_t total) {
  constexpr double seconds_between_draws = 0.1;
  if (unit != its_unit || done < last_done) {
    its_unit = unit;
    first_done = done;
    clock = {};
    drawn_at = 0;
  }
  last_done = done;
  if (done >= total) return "";
  const double elapsed = clock.seconds();
  if (done == first_done || elapsed < drawn_at + seconds_between_draws) return {};
  drawn_at = elapsed;

  constexpr std::size_t width = 16;
  const double share = static_cast<double>(done) / static_cast<double>(total);
  const double rate = static_cast<double>(done - first_done) / elapsed;
  const auto left = static_cast<std::int64_t>(static_cast<double>(total - done) / rate);
  std::string line = fmt::format("[{:<{}}] {}/{} {}, {:.{}f}/s, {}:{:02} left",
                                 std::string(static_cast<std::size_t>(share * width), '#'), width, done, total, unit,
                                 rate, rate < 100 ? 1 : 0, left / 60, left % 60);
  if (unit == "epochs" && !std::isnan(loss)) line += fmt::format(", loss {:.6g}", loss);
  return line;
}

}  // namespace phleet::output
