#include "host/io/safetensors.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <nlohmann/json.hpp>
#include <phleet/errors.hpp>

#include "host/system/machine.hpp"

namespace phleet::host {
namespace {

static_assert(std::endian::native == std::endian::little);
using HeaderJson = nlohmann::json;
constexpr std::array<std::string_view, 6> dtype_names{"F32", "F64", "I32", "I64", "U8", "BOOL"};
constexpr std::uint64_t most_header_bytes = 1U << 28U;

template <class F>
auto with_type(Dtype dtype, F&& f) {
  switch (dtype) {
    case Dtype::f32:
      return f(float{});
    case Dtype::f64:
      return f(double{});
    case Dtype::i32:
      return f(std::int32_t{});
    case Dtype::u8:
    case Dtype::boolean:
      return f(std::uint8_t{});
    case Dtype::i64:
      break;
  }
  return f(std::int64_t{});
}

std::size_t size_of(Dtype dtype) {
  return with_type(dtype, [](auto type) { return sizeof type; });
}

using Extent = std::pair<std::uint64_t, std::uint64_t>;

std::uint64_t whole(const HeaderJson& number) {
  if (!number.is_number_unsigned() || number.get<std::uint64_t>() > (1ULL << 62U))
    throw InputError("has a size that is not a whole number");
  return number.get<std::uint64_t>();
}

// Reads all but the values.
Extent read_entry(const HeaderJson& entry, std::size_t data_size, Tensor& tensor) {
  const auto name = entry.at("dtype").get<std::string>();
  const auto* found = std::ranges::find(dtype_names, name);
  if (found == dtype_names.end()) throw InputError(fmt::format("has the type {}. Save it as F32 or F64", name));
  tensor.dtype = static_cast<Dtype>(found - dtype_names.begin());
  if (!entry.at("shape").is_array()) throw InputError("has a shape that is not a list");
  double count = 1;
  for (const HeaderJson& size : entry.at("shape")) {
    tensor.shape.push_back(static_cast<std::int64_t>(whole(size)));
    count *= static_cast<double>(tensor.shape.back());
  }
  const Extent extent{whole(entry.at("data_offsets").at(0)), whole(entry.at("data_offsets").at(1))};
  if (extent.second > data_size)
    throw InputError("ends past the end of the file, which is cut off. Copy or save it again");
  if (extent.first > extent.second ||
      count * static_cast<double>(size_of(tensor.dtype)) != static_cast<double>(extent.second - extent.first)) {
    throw InputError("has a shape that does not match its bytes. Save the file again");
  }
  return extent;
}

void read_metadata(const HeaderJson& entry, const std::string& origin, Metadata& metadata) {
  if (!entry.is_object()) return;
  for (const auto& [key, value] : entry.items()) {
    if (value.is_string()) metadata[key] = value.get<std::string>();
  }
  const auto version = metadata.find("format_version");
  if (version != metadata.end() && version->second != std::to_string(tensor_format)) {
    throw InputError(fmt::format("{}: has format version {}, and this phleet reads {}. Upgrade phleet", origin,
                                 version->second, tensor_format));
  }
}

[[noreturn]] void refuse_stray_bytes(const std::string& origin, std::uint64_t count, const std::string& where) {
  throw InputError(fmt::format("{}: has {} stray byte{} {}, so it is damaged. Copy or save it again", origin, count,
                               count == 1 ? "" : "s", where));
}

}  // namespace

TensorFile parse_safetensors(std::string_view bytes, const std::string& origin) {
  std::uint64_t header_size = 0;
  if (bytes.size() >= sizeof header_size) std::memcpy(&header_size, bytes.data(), sizeof header_size);
  HeaderJson header;
  if (header_size > 0 && header_size <= std::min(bytes.size() - sizeof header_size, most_header_bytes)) {
    require_memory(40 * static_cast<double>(header_size), origin + ": reading its header");
    header = HeaderJson::parse(bytes.substr(sizeof header_size, header_size), nullptr, false);
  }
  if (!header.is_object())
    throw InputError(
        origin + ": is not a safetensors file, or is cut off. Copy it again, or save it with safetensors' save_file");
  const std::string_view data = bytes.substr(sizeof header_size + header_size);
  require_memory(2 * static_cast<double>(data.size()), origin + ": reading it");

  TensorFile file;
  std::vector<std::pair<Extent, std::string>> extents;
  for (const auto& [name, entry] : header.items()) {
    if (name == "__metadata__") {
      read_metadata(entry, origin, file.metadata);
      continue;
    }
    try {
      extents.emplace_back(read_entry(entry, data.size(), file.tensors[name]), name);
    } catch (const InputError& error) {
      throw InputError(fmt::format("{}: tensor '{}' {}", origin, name, error.what()));
    } catch (const HeaderJson::exception&) {
      throw InputError(fmt::format("{}: tensor '{}' needs a dtype, a shape and two data_offsets. Save the file again",
                                   origin, name));
    }
  }
  std::ranges::sort(extents);
  std::uint64_t done = 0;
  for (const auto& [extent, name] : extents) {
    if (extent.first == extent.second) continue;
    if (extent.first < done)
      throw InputError(fmt::format("{}: tensor '{}' overlaps another. Save the file again", origin, name));
    if (extent.first > done) refuse_stray_bytes(origin, extent.first - done, "before tensor '" + name + "'");
    done = extent.second;
    Tensor& tensor = file.tensors[name];
    tensor.values.resize((extent.second - extent.first) / size_of(tensor.dtype));
    const char* from = data.data() + extent.first;
    with_type(tensor.dtype, [&](auto value) {
      for (std::size_t i = 0; i < tensor.values.size(); ++i) {
        std::memcpy(&value, from + i * sizeof value, sizeof value);
        tensor.values[i] = static_cast<double>(value);
      }
    });
  }
  if (done < data.size()) refuse_stray_bytes(origin, data.size() - done, "after its last tensor");
  return file;
}

std::string format_safetensors(const std::vector<TensorView>& tensors, Metadata metadata) {
  metadata["format_version"] = std::to_string(tensor_format);
  HeaderJson header{{"__metadata__", metadata}};
  // The wider types go first, so that every array is aligned.
  std::vector<TensorView> ordered = tensors;
  std::ranges::stable_sort(ordered, std::greater{}, [](const TensorView& tensor) { return size_of(tensor.dtype); });
  std::size_t data_size = 0;
  for (const TensorView& tensor : ordered) {
    const std::size_t end = data_size + tensor.values.size() * size_of(tensor.dtype);
    header[tensor.name] = {{"dtype", dtype_names[static_cast<std::size_t>(tensor.dtype)]},
                           {"shape", tensor.shape},
                           {"data_offsets", {data_size, end}}};
    data_size = end;
  }
  std::string text = header.dump();
  text.resize((text.size() + 7) / 8 * 8, ' ');
  const std::uint64_t header_size = text.size();

  std::string bytes(sizeof header_size + header_size + data_size, '\0');
  std::memcpy(bytes.data(), &header_size, sizeof header_size);
  char* to = std::ranges::copy(text, bytes.data() + sizeof header_size).out;
  for (const TensorView& tensor : ordered) {
    with_type(tensor.dtype, [&](auto value) {
      for (const double entry : tensor.values) {
        value = static_cast<decltype(value)>(entry);
        std::memcpy(to, &value, sizeof value);
        to += sizeof value;
      }
    });
  }
  return bytes;
}

}  // namespace phleet::host
