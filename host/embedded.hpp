// Text files that are compiled into the program: the shipped problems, the report's page and the export's C.
#pragma once

#include <span>
#include <string_view>

namespace phleet::host {

struct EmbeddedFile {
  std::string_view path;  // from the project's root
  std::string_view text;
};

std::span<const EmbeddedFile> embedded_files();
std::string_view embedded_text(std::string_view path);

}  // namespace phleet::host
