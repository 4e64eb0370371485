#include "host/io/starts_csv.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <set>
#include <utility>

#include "host/io/column_names.hpp"
#include "host/io/limits.hpp"
#include "host/io/text.hpp"
#include "host/system/machine.hpp"

namespace phleet::host {
namespace {

using Fields = std::vector<std::string_view>;
constexpr std::size_t npos = std::string_view::npos;

struct Line {
  std::size_t number;
  std::string_view text;
};

// A spreadsheet's #N/A or #DIV/0! is a broken value, not a comment.
std::string_view without_comment(std::string_view line) {
  const std::string_view start = trimmed(line);
  if (start.starts_with("//") || start.starts_with('%') || start.starts_with("```")) return {};
  const std::size_t mark = line.find('#');
  if (mark == npos) return line;
  for (const char* error : {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}) {
    if (line.substr(mark).starts_with(error)) return line;
  }
  return line.substr(0, mark);
}

std::vector<Line> lines_with_content(std::string_view text) {
  std::vector<Line> lines;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::size_t end = std::min(text.find('\n'), text.size());
    const std::string_view line = without_comment(text.substr(0, end));
    if (line.find_first_not_of(" \t,;|\"") != npos) lines.push_back({number, line});
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  return lines;
}

// A space as the separator stands for any run of blanks.
Fields split(std::string_view line, char separator) {
  Fields fields;
  bool quoted = false;
  std::size_t begin = 0;
  for (std::size_t at = 0; at <= line.size(); ++at) {
    const bool at_end = at == line.size();
    if (!at_end && line[at] == '"') quoted = !quoted;
    if (!at_end && (quoted || (line[at] != separator && (separator != ' ' || line[at] != '\t')))) continue;
    std::string_view field = trimmed(line.substr(begin, at - begin));
    begin = at + 1;
    if (separator == ' ' && field.empty()) continue;
    const bool in_quotes =
        field.size() >= 2 && field.front() == field.back() && (field.front() == '"' || field.front() == '\'');
    fields.push_back(in_quotes ? trimmed(field.substr(1, field.size() - 2)) : field);
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
  return fields;
}

std::optional<double> to_number(std::string_view field) {
  std::string digits(field.starts_with('+') && !field.starts_with("+-") ? field.substr(1) : field);
  std::ranges::replace(digits, ',', '.');
  double value = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
  if (digits.empty() || end != digits.data() + digits.size()) return {};
  if (error == std::errc::result_out_of_range)
    return digits.find("e-") != npos || digits.find("E-") != npos ? 0 : INFINITY;
  return value;
}

std::ptrdiff_t count_numbers(const Fields& fields) {
  return std::ranges::count_if(fields, [](std::string_view field) { return to_number(field).has_value(); });
}

// Whether the fields are exactly first, first + 1, … without decimal points.
bool counts_up(const Fields& fields, std::size_t first) {
  return std::ranges::all_of(fields, [&](std::string_view field) { return field == std::to_string(first++); });
}

// Judges by the numbers in the names: those of one pattern, like x3_1, must rise; and others, like
// px0 to qy11, must at least not end lower than they begin.
bool is_out_of_order(const Fields& names) {
  std::vector<std::vector<double>> numbers;
  std::set<std::string> patterns;
  for (const std::string_view name : names) {
    std::vector<double>& own = numbers.emplace_back();
    std::string pattern;
    for (std::size_t at = 0; at < name.size(); ++at) {
      if (!is_digit(name[at])) {
        pattern += name[at];
        continue;
      }
      if (at == 0 || !is_digit(name[at - 1])) own.push_back(0);
      own.back() = 10 * own.back() + (name[at] - '0');
    }
    if (own.empty()) return false;
    patterns.insert(pattern);
  }
  const bool one_series = patterns.size() == 1 && std::set(numbers.begin(), numbers.end()).size() == names.size();
  return one_series ? !std::ranges::is_sorted(numbers) : !names.empty() && numbers.back() < numbers.front();
}

class StartsReader {
 public:
  StartsReader(std::string_view text, const std::string& name, int width)
      : origin(name), states(width), all(text), lines(lines_with_content(text)) {}

  Starts read(const ColumnNames& names) {
    if (!lines.empty()) choose_separator(lines.back().text);
    const bool by_name = find_named_columns(names);
    if (!by_name) skip_headings();
    if (first == lines.size())
      throw InputError(fmt::format("{}: has no starts. Write one in each row, as {} numbers", origin, states));
    if (!by_name && !indexed && !has_header) indexed = has_bare_index();
    if (has_header && !names.example().empty() && count_numbers(split(lines[first - 1].text, separator)) == 0) {
      fail(lines[first - 1],
           fmt::format("the header has none of the states' names, such as '{}'. Use those; or remove it, and "
                       "the columns are read in the problem's order",
                       names.example()));
    }
    if (has_header) read_header(lines[first - 1]);
    Starts starts;
    for (const Line& line : std::span(lines).subspan(first)) starts.push_back(read_row(line));
    check_decimal_marks();
    return starts;
  }

 private:
  // Where each of '.' and ',' was first seen in a number, and whether it could only be a decimal mark.
  struct Mark {
    const Line* line = nullptr;
    std::string_view field;
    bool surely_decimal = false;
  };

  [[noreturn]] void fail(const Line& line, const std::string& what) const {
    throw InputError(fmt::format("{}:{}: {}", origin, line.number, what));
  }

  // Commas separate unless something else does, in which case they are decimal marks.
  void choose_separator(std::string_view row) {
    const auto numbers_by = [&](char candidate) { return count_numbers(split(row, candidate)); };
    for (const char sure : {';', '|'}) {
      if (row.find(sure) == npos) continue;
      separator = sure;
      return;
    }
    const Fields by_blank = split(row, ' ');
    const bool has_blanks = by_blank.size() > 1 && std::ranges::none_of(by_blank, [](std::string_view field) {
                              return field.starts_with(',') || field.ends_with(',');
                            });
    if (!has_blanks || (count_numbers(by_blank) < std::ssize(by_blank) && numbers_by(',') > numbers_by(' '))) return;
    separator = numbers_by('\t') >= numbers_by(' ') ? '\t' : ' ';
  }

  // Looks above the first start, and there in comments too, where NumPy writes its header.
  bool find_named_columns(const ColumnNames& names) {
    const auto is_start = [&](const Line& line) {
      const Fields fields = split(line.text, separator);
      return count_numbers(fields) > 0 &&
             (count_numbers(fields) >= std::ssize(fields) / 2 || std::cmp_greater_equal(count_numbers(fields), states));
    };
    const auto first_start = std::ranges::find_if(lines, is_start);
    if (first_start == lines.end()) return false;
    Fields header;
    std::size_t header_number = 0;
    std::string_view text = all;
    for (std::size_t number = 1; number < first_start->number; ++number) {
      const std::string_view line = trimmed(text.substr(0, text.find('\n')));
      text.remove_prefix(text.find('\n') + 1);
      const bool is_comment = without_comment(line).empty();
      Fields fields =
          split(is_comment ? line.substr(std::min(line.find_first_not_of("#%/"), line.size())) : without_comment(line),
                separator);
      const std::size_t known = names.count_in(fields);
      // A title or a remark may mention a state.
      if (known <= names.count_in(header) || (2 * known <= states && (is_comment || 2 * fields.size() < states)))
        continue;
      header = std::move(fields);
      header_number = number;
    }
    if (header.empty()) return false;
    named = names.places_in(header, fmt::format("{}:{}", origin, header_number));
    first = first_start - lines.begin();
    named_width = header.size();
    // R leaves its column of row numbers out of the header.
    const Fields row = split(first_start->text, separator);
    if (row.size() == named_width + 1 && (row[0] == "0" || row[0] == "1")) {
      ++named_width;
      for (std::size_t& column : named) ++column;
    }
    return true;
  }

  void skip_headings() {
    for (; first < lines.size(); ++first) {
      const Fields fields = split(lines[first].text, separator);
      if (fields.empty()) continue;
      const bool unnamed_corner = fields[0].empty() && counts_up({fields.begin() + 1, fields.end()}, 0);
      const bool like_a_number = fields[0].find_first_of("0123456789+-.#") == 0 && fields[0] != "-";
      const bool words = 2 * count_numbers(fields) < std::ssize(fields) && (!like_a_number || fields.size() != states);
      const bool title = !like_a_number && !fields[0].empty() && fields.size() < states;
      const bool numbered =
          fields.size() == states && states > 1 && counts_up(fields, 0) && first + 1 < lines.size() && !has_header;
      if (numbered && states <= 4) {
        fail(lines[first],
             "could be a start, or pandas' column numbers. If it is a start write 0.0 for 0; else remove it");
      }
      if (!unnamed_corner && !words && !title && !numbered) return;
      const std::string corner = lower_case(fields[0]);
      has_header = fields.size() >= states;
      indexed = has_header && (corner.empty() || corner == "unnamed: 0" || corner == "index");
      // R leaves the index out of the header, and others give it a name.
      if (has_header && !indexed && first + 1 < lines.size()) indexed = has_bare_index(first + 1);
    }
  }

  bool has_bare_index() const { return lines.size() - first >= 2 && states > 1 && has_bare_index(first); }

  // Whether every row from this one on has one field too many, and those count up from 0 or 1.
  bool has_bare_index(std::size_t from) const {
    Fields leading;
    for (const Line& line : std::span(lines).subspan(from)) {
      const Fields fields = split(line.text, separator);
      if (fields.size() != states + 1) return false;
      leading.push_back(fields[0]);
    }
    return counts_up(leading, 0) || counts_up(leading, 1);
  }

  // Finds the columns of remarks, which have a name and no number, and checks the order of the others.
  void read_header(const Line& header) {
    const Fields names = split(header.text, separator);
    if (names.size() > states + (indexed ? 1 : 0)) is_remark.assign(names.size(), true);
    for (std::size_t l = first; l < lines.size() && !is_remark.empty(); ++l) {
      const Fields fields = split(lines[l].text, separator);
      for (std::size_t c = 0; c < std::min(fields.size(), names.size()); ++c)
        is_remark[c] = is_remark[c] && !to_number(fields[c]);
    }
    Fields kept;
    for (std::size_t c = names.size() > states && indexed ? 1 : 0; c < names.size(); ++c) {
      if (is_value(c)) kept.push_back(names[c]);
    }
    if (is_out_of_order(kept)) {
      fail(header,
           "the columns seem to be out of order, and are read by place, not by name. Put them in the order of the "
           "nodes and "
           "their states; or if they are, remove this header");
    }
  }

  bool is_value(std::size_t column) const { return column >= is_remark.size() || !is_remark[column]; }

  std::vector<double> read_row(const Line& line) {
    const Fields fields = split(line.text, separator);
    std::vector<std::size_t> columns = named;
    if (!named.empty() && (fields.size() > named_width || fields.size() <= std::ranges::max(named))) {
      fail(line, fmt::format(
                     "has {} values, but the header has {}. {}", fields.size(), named_width,
                     fields.size() > named_width ? "With decimal commas, separate by semicolons" : "Complete the row"));
    }
    for (std::size_t c = indexed ? 1 : 0; c < fields.size() && named.empty(); ++c) {
      if (is_value(c)) columns.push_back(c);
    }
    if (columns.size() != states) {
      fail(line,
           fmt::format("has {} values, but a start needs {}: all nodes' states side by side.{}", columns.size(), states,
                       columns.size() > states ? " Remove other columns; with decimal commas, separate by semicolons"
                                               : " Complete the row"));
    }
    std::vector<double> row;
    row.reserve(states);
    for (const std::size_t column : columns) {
      const std::optional<double> value = to_number(fields[column]);
      if (!value || !(std::abs(*value) <= limits::magnitude)) {
        fail(line,
             fmt::format(
                 "column {} is '{}', but must be a finite number within ±{}, without units or thousands separators",
                 column + 1, fields[column].substr(0, 40), limits::magnitude));
      }
      note_mark(line, fields[column], '.', point);
      note_mark(line, fields[column], ',', comma);
      row.push_back(*value);
    }
    return row;
  }

  static void note_mark(const Line& line, std::string_view field, char sign, Mark& mark) {
    const std::string_view digits = field.substr(field[0] == '-' || field[0] == '+' ? 1 : 0);
    const std::size_t at = digits.find(sign);
    if (at == npos) return;
    if (mark.line == nullptr) mark = {&line, field};
    const bool like_thousands = at >= 1 && at <= 3 && digits[0] != '0' && digits.size() == at + 4 &&
                                std::ranges::all_of(digits.substr(at + 1), is_digit);
    mark.surely_decimal = mark.surely_decimal || !like_thousands;
  }

  void check_decimal_marks() const {
    if (point.line != nullptr && comma.line != nullptr) {
      fail(*comma.line,
           fmt::format(
               "'{}' has a comma, and '{}' in line {} a point. Use one decimal mark, and no thousands separators",
               comma.field, point.field, point.line->number));
    }
    // Those who separate by semicolons write decimal commas; all others, points.
    const Mark& unexpected = separator == ';' ? point : comma;
    if (unexpected.line != nullptr && !unexpected.surely_decimal) {
      fail(
          *unexpected.line,
          fmt::format("'{}' could have a decimal mark or a thousands separator. Add a 0 to it, or remove the separator",
                      unexpected.field));
    }
  }

  const std::string& origin;
  std::size_t states;
  std::string_view all;
  std::vector<Line> lines;
  char separator = ',';
  std::size_t first = 0;  // of the lines with starts
  bool has_header = false;
  bool indexed = false;
  std::vector<bool> is_remark;
  std::vector<std::size_t> named;  // the column of each state, if they are read by name
  std::size_t named_width = 0;
  Mark point;
  Mark comma;
};

}  // namespace

Starts parse_starts(std::string bytes, const std::string& origin, int states,
                    const std::vector<std::vector<std::string>>& headings) {
  std::string text = decode_text(std::move(bytes), origin);
  replace_all(text, "\u2212", "-");
  replace_all(text, "\u00A0", " ");
  replace_all(text, "\u200B", "");
  const auto rows = static_cast<double>(std::ranges::count(text, '\n'));
  require_memory(std::min(8.0 * states * rows, 4 * static_cast<double>(text.size())) + 96 * rows,
                 origin + ": these starts");
  return StartsReader(text, origin, states).read(ColumnNames(headings));
}

std::string format_start(std::span<const double> start) {
  // With a decimal point, no start can look like pandas' column numbers.
  return start[0] == 0 && start.size() > 1 ? fmt::format("0.0,{}\n", fmt::join(start.subspan(1), ","))
                                           : fmt::format("{}\n", fmt::join(start, ","));
}

}  // namespace phleet::host
