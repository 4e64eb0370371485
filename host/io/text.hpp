// Text as people save it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace phleet::host {

// UTF-8 with \n for line ends and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252.
std::string decode_text(std::string bytes, const std::string& origin);

void replace_all(std::string& text, std::string_view from, std::string_view to);
std::string_view trimmed(std::string_view text);
std::string lower_case(std::string_view text);

// Breaks lines at spaces, to fit 80 columns where the words allow. A line's continuations start with `indent` spaces.
std::string wrapped(std::string_view text, std::size_t indent);

// Of these, which must not be none.
const std::string& nearest_of(std::string_view word, const std::vector<std::string>& known);

// " Did you mean 'x'?" with the nearest of the known words, and then their list.
std::string suggest(std::string_view word, const std::vector<std::string>& known);

}  // namespace phleet::host
