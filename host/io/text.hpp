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
// These know only ASCII. Those of <cctype> and strtod follow the locale, which a caller may have set.
std::string lower_case(std::string_view text);
std::string upper_case(std::string_view text);
constexpr bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }
constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
constexpr bool is_letter_or_digit(char c) { return is_letter(c) || is_digit(c); }
// The number that so many significant digits of it stand for.
double to_digits(double value, int digits);

// Breaks lines at spaces, to fit 80 columns where the words allow. A line's continuations start with `indent` spaces.
std::string wrapped(std::string_view text, std::size_t indent);

// Of these, the one that `word` may be a slip for; or null.
const std::string* meant_by(std::string_view word, const std::vector<std::string>& known);

// " Did you mean 'x'?" if one of the known words is near, and then their list.
std::string suggest(std::string_view word, const std::vector<std::string>& known);

}  // namespace phleet::host
