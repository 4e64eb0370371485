#include "host/io/text.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <charconv>
#include <numeric>
#include <optional>
#include <phleet/errors.hpp>
#include <utility>

namespace phleet::host {
namespace {

using namespace std::string_view_literals;

std::optional<std::string> to_utf8(std::string& bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return {};
  std::string text(3 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left > 0) return {};
  text.resize(text.size() - out_left);
  return text;
}

const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  // Without a mark, the zero half of an ASCII letter gives UTF-16 away.
  const std::size_t zero = bytes.substr(0, 256).find('\0');
  if (zero == std::string_view::npos) return nullptr;
  return zero % 2 == 0 ? "UTF-16BE" : "UTF-16LE";
}

// Letters that are left out, added, replaced, or swapped with the next.
std::size_t slips_between(std::string_view a, std::string_view b) {
  std::vector<std::size_t> before(b.size() + 1);
  std::vector<std::size_t> last(b.size() + 1);
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (std::size_t i = 1; i <= a.size(); ++i) {
    before = std::exchange(last, row);
    row[0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      row[j] = std::min({last[j] + 1, row[j - 1] + 1, last[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) row[j] = std::min(row[j], before[j - 2] + 1);
    }
  }
  return row.back();
}

}  // namespace

std::string decode_text(std::string bytes, const std::string& origin) {
  if (bytes.starts_with("PK\3\4"))
    throw InputError(origin + ": is a workbook or an archive, not text. Export it as CSV or plain text");
  std::optional<std::string> text;
  if (const char* encoding = wide_encoding(bytes)) {
    text = to_utf8(bytes, encoding);
  } else if (std::ranges::all_of(bytes, [](unsigned char c) { return c < 0x80; })) {
    text = std::move(bytes);
  } else {
    // A wrong guess at the code page can only garble comments and names, never a number.
    for (const char* guess : {"UTF-8", "WINDOWS-1252", "ISO-8859-1"}) {
      if (!text) text = to_utf8(bytes, guess);
    }
  }
  if (!text || text->find('\0') != std::string::npos)
    throw InputError(origin + ": is not text, or is cut off. Save it again as UTF-8");
  replace_all(*text, "\xEF\xBB\xBF", "");
  replace_all(*text, "\r\n", "\n");
  std::ranges::replace(*text, '\r', '\n');
  if (text->ends_with('\x1A')) text->pop_back();  // DOS's end of file
  return std::move(*text);
}

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  std::size_t at = text.find(from);
  if (at == std::string::npos) return;
  std::string result;
  std::size_t done = 0;
  for (; at != std::string::npos; at = text.find(from, done)) {
    result.append(text, done, at - done).append(to);
    done = at + from.size();
  }
  text = result.append(text, done);
}

std::string_view trimmed(std::string_view text) {
  const std::size_t first = text.find_first_not_of(" \t");
  return first == std::string_view::npos ? ""sv : text.substr(first, text.find_last_not_of(" \t") + 1 - first);
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(),
                         [](char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; });
  return lower;
}

std::string upper_case(std::string_view text) {
  std::string upper(text);
  std::ranges::transform(upper, upper.begin(),
                         [](char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; });
  return upper;
}

double to_digits(double value, int digits) {
  const std::string text = fmt::format("{:.{}g}", value, digits);
  std::from_chars(text.data(), text.data() + text.size(), value);
  return value;
}

std::string wrapped(std::string_view text, std::size_t indent) {
  constexpr std::size_t width = 79;
  const auto starts_a_character = [](unsigned char byte) { return (byte & 0xC0U) != 0x80U; };
  std::string result;
  std::size_t column = 0;
  while (!text.empty()) {
    // A word, with the spaces or the line end before it.
    const std::string_view word = text.substr(0, text.find_first_of(" \n", text.find_first_not_of(' ', 1)));
    text.remove_prefix(word.size());
    const auto length = static_cast<std::size_t>(std::ranges::count_if(word, starts_a_character));
    if (word[0] == ' ' && column > indent && column + length > width) {
      const std::size_t spaces = std::min(word.find_first_not_of(' '), word.size());
      result += '\n' + std::string(indent, ' ').append(word.substr(spaces));
      column = indent + length - spaces;
    } else {
      result += word;
      column = word[0] == '\n' ? length - 1 : column + length;
    }
  }
  return result;
}

const std::string* meant_by(std::string_view word, const std::vector<std::string>& known) {
  const std::string typed = lower_case(word.substr(0, 64));
  const std::string* nearest = nullptr;
  std::size_t fewest = SIZE_MAX;
  for (const std::string& name : known) {
    const std::string lower = lower_case(std::string_view(name).substr(0, 64));
    const std::size_t slips = slips_between(typed, lower);
    const auto [shorter, longer] = std::minmax({typed.size(), lower.size()});
    // One slip in three letters; or one word is a part of the other, as `limit` is of `input_limit`.
    const bool is_near =
        3 * slips <= longer ||
        (shorter >= 4 && (typed.find(lower) != std::string::npos || lower.find(typed) != std::string::npos));
    if (!is_near || slips >= fewest) continue;
    nearest = &name;
    fewest = slips;
  }
  return nearest;
}

std::string suggest(std::string_view word, const std::vector<std::string>& known) {
  if (known.empty()) return " There are none.";
  const std::string* meant = meant_by(word, known);
  const auto shown = static_cast<std::ptrdiff_t>(std::min<std::size_t>(known.size(), 24));
  return fmt::format("{} Known: {}{}", meant != nullptr ? fmt::format(" Did you mean '{}'?", *meant) : "",
                     fmt::join(known.begin(), known.begin() + shown, ", "),
                     shown < std::ssize(known) ? ", and more" : "");
}

}  // namespace phleet::host
