#include "host/embedded.hpp"

#include <stdexcept>
#include <string>

namespace phleet::host {

std::span<const EmbeddedFile> embedded_files() {
  using namespace std::string_view_literals;
  static constexpr EmbeddedFile files[] = {
#include "embedded_files.inc"
  };
  return files;
}

std::string_view embedded_text(std::string_view path) {
  for (const EmbeddedFile& file : embedded_files()) {
    if (file.path == path) return file.text;
  }
  throw std::logic_error(std::string(path) + " is missing from this build");
}

}  // namespace phleet::host
