// Text as people save it.
#pragma once

#include <string>
#include <string_view>

namespace phleet::host {

// UTF-8 with \n for line ends and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252.
std::string decode_text(std::string bytes, const std::string& origin);

void replace_all(std::string& text, std::string_view from, std::string_view to);
std::string_view trimmed(std::string_view text);
std::string lower_case(std::string_view text);

}  // namespace phleet::host
