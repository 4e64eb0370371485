// A self-contained HTML page that draws its data with the scripts of report/page/.
#pragma once

#include <nlohmann/json.hpp>
#include <span>
#include <string>

namespace phleet::host {

using Json = nlohmann::ordered_json;

// `script` is the file that lays the page out.
std::string make_page(const std::string& script, Json data);

// Five digits are enough to draw, and keep the page small.
double rounded(double value);
Json rounded(std::span<const double> values);

}  // namespace phleet::host
