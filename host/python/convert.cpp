#include "host/python/convert.hpp"

namespace phleet::python {

nb::str to_text(std::string_view text) {
  PyObject* decoded = PyUnicode_DecodeUTF8(text.data(), static_cast<Py_ssize_t>(text.size()), "replace");
  if (decoded == nullptr) throw nb::python_error();
  return nb::steal<nb::str>(decoded);
}

nb::bytes to_bytes(const std::string& bytes) { return nb::bytes(bytes.data(), bytes.size()); }

nb::object to_object(const output::Json& json) {
  if (json.is_object()) {
    nb::dict entries;
    for (const auto& entry : json.items()) entries[to_text(entry.key())] = to_object(entry.value());
    return entries;
  }
  if (json.is_array()) {
    nb::list entries;
    for (const output::Json& entry : json) entries.append(to_object(entry));
    return entries;
  }
  if (json.is_string()) return to_text(json.get_ref<const std::string&>());
  if (json.is_boolean()) return nb::bool_(json.get<bool>());
  if (json.is_number_integer()) return nb::int_(json.get<std::int64_t>());
  if (json.is_number()) return nb::float_(json.get<double>());
  return nb::none();
}

nb::object to_array(std::vector<double> values) {
  const std::size_t size = values.size();
  return to_array(std::move(values), {size});
}

nb::dict to_arrays(Tensors&& tensors) {
  nb::dict arrays;
  for (auto& [name, tensor] : tensors)
    arrays[to_text(name)] = to_array(std::move(tensor.values), {tensor.shape.begin(), tensor.shape.end()});
  return arrays;
}

std::vector<double> to_vector(const std::optional<Array>& array) {
  return array ? std::vector<double>(array->data(), array->data() + array->size()) : std::vector<double>{};
}

Starts to_starts(const std::optional<Array>& rows) {
  Starts starts;
  for (std::size_t row = 0; rows && row < rows->shape(0); ++row)
    starts.emplace_back(rows->data() + row * rows->shape(1), rows->data() + (row + 1) * rows->shape(1));
  return starts;
}

Tensors to_tensors(const Arrays& arrays) {
  Tensors tensors;
  for (const auto& [name, array] : arrays)
    tensors[name] = {{array.shape_ptr(), array.shape_ptr() + array.ndim()}, to_vector(array)};
  return tensors;
}

}  // namespace phleet::python
