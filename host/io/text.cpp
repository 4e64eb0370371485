#include "host/io/text.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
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

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      diagonal = std::exchange(row[j], std::min({row[j] + 1, row[j - 1] + 1, diagonal + (letter == b[j - 1] ? 0 : 1)}));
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

const std::string& nearest_of(std::string_view word, const std::vector<std::string>& known) {
  const std::string typed = lower_case(word.substr(0, 64));
  const auto distance = [&](const std::string& name) {
    return edit_distance(typed, lower_case(std::string_view(name).substr(0, 64)));
  };
  return *std::ranges::min_element(known, {}, distance);
}

std::string suggest(std::string_view word, const std::vector<std::string>& known) {
  if (known.empty()) return " There are none.";
  const std::string& nearest = nearest_of(word, known);
  const auto shown = static_cast<std::ptrdiff_t>(std::min<std::size_t>(known.size(), 24));
  return fmt::format(" Did you mean '{}'? Known: {}", nearest, fmt::join(known.begin(), known.begin() + shown, ", "));
}

}  // namespace phleet::host
