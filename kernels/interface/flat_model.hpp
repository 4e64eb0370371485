// A Model, and the arrays that it points to.
#pragma once

#include <cassert>
#include <cstring>
#include <memory>
#include <span>
#include <vector>

#include "kernels/interface/model.hpp"

namespace phleet::kernels {

template <class Real>
class FlatModel {
 public:
  Model<Real> model;

  // Keeps the values, and makes `pointer`, which is a member of `model`, point to them.
  template <class T>
  void keep(const T*& pointer, std::vector<T> values) {
    static_assert(std::is_trivially_copyable_v<T>);
    const auto offset = reinterpret_cast<std::uintptr_t>(&pointer) - reinterpret_cast<std::uintptr_t>(&model);
    assert(offset < sizeof model);
    const auto owner = std::make_shared<const std::vector<T>>(std::move(values));
    pointer = owner->data();
    arrays.push_back({offset, std::as_bytes(std::span(*owner)), owner});
  }

  // The model with its arrays elsewhere. place(bytes) copies one, and gives the copy's address.
  template <class Place>
  Model<Real> copied_by(Place&& place) const {
    Model<Real> copy = model;
    for (const Array& array : arrays) {
      const void* const address = place(array.bytes);
      std::memcpy(reinterpret_cast<std::byte*>(&copy) + array.pointer_offset, static_cast<const void*>(&address),
                  sizeof address);
    }
    return copy;
  }

 private:
  struct Array {
    std::size_t pointer_offset;
    std::span<const std::byte> bytes;
    std::shared_ptr<const void> owner;
  };
  std::vector<Array> arrays;
};

}  // namespace phleet::kernels
