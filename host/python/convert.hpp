// Between Python's values and the library's. All of it needs the GIL.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "host/output/json.hpp"

namespace phleet::python {

namespace nb = nanobind;

// The package hands over nothing but these, whatever its user gave it.
using Array = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Arrays = std::map<std::string, Array>;
using Overrides = std::vector<std::string>;

// What is not UTF-8 becomes U+FFFD.
nb::str to_text(std::string_view text);
nb::bytes to_bytes(const std::string& bytes);
nb::object to_object(const output::Json& json);

// The array takes over the values.
template <class Number>
nb::object to_array(std::vector<Number>&& values, const std::vector<std::size_t>& shape) {
  values.reserve(1);  // NumPy wants an address even for no values
  auto owned = std::make_unique<std::vector<Number>>(std::move(values));
  const nb::capsule owner(owned.get(), [](void* data) noexcept { delete static_cast<std::vector<Number>*>(data); });
  return nb::ndarray<nb::numpy, Number>(owned.release()->data(), shape.size(), shape.data(), owner).cast();
}
nb::object to_array(std::vector<double> values);
nb::dict to_arrays(Tensors&& tensors);

std::vector<double> to_vector(const std::optional<Array>& array);
Starts to_starts(const std::optional<Array>& rows);
Tensors to_tensors(const Arrays& arrays);

}  // namespace phleet::python
