// Plain data with pointers, and the arrays that those point to.
#pragma once

#include <cassert>
#include <cstring>
#include <memory>
#include <span>
#include <vector>

#include "kernels/interface/model.hpp"

namespace phleet::kernels {

// Keeps the arrays of one struct, its `owner`.
class KeptArrays {
 public:
  // Makes `pointer`, which is a member of the owner, point to the values.
  template <class Owner, class T>
  void keep(const Owner& owner, const T*& pointer, std::shared_ptr<const std::vector<T>> values) {
    static_assert(std::is_trivially_copyable_v<T>);
    const auto offset = reinterpret_cast<std::uintptr_t>(&pointer) - reinterpret_cast<std::uintptr_t>(&owner);
    assert(offset < sizeof owner);
    pointer = values->data();
    arrays.push_back({offset, std::as_bytes(std::span(*values)), std::move(values)});
  }

  // The owner with its arrays elsewhere. place(bytes) copies one, and gives the copy's address.
  template <class Owner, class Place>
  Owner copied_by(Owner owner, Place&& place) const {
    for (const Array& array : arrays) {
      const void* const address = place(array.bytes);
      std::memcpy(reinterpret_cast<std::byte*>(&owner) + array.pointer_offset, static_cast<const void*>(&address),
                  sizeof address);
    }
    return owner;
  }

 private:
  struct Array {
    std::size_t pointer_offset;
    std::span<const std::byte> bytes;
    std::shared_ptr<const void> values;
  };
  std::vector<Array> arrays;
};

template <class Real>
struct FlatModel {
  Model<Real> model;
  KeptArrays arrays;
  // The pairs of nodes of which one reads the other's records, unless they form a crowd. Threads wait by these.
  std::vector<std::pair<int, int>> neighbours;

  template <class T>
  void keep(const T*& pointer, std::vector<T> values) {
    arrays.keep(model, pointer, std::make_shared<const std::vector<T>>(std::move(values)));
  }
};

template <class Real>
struct FlatLoop {
  abi::Loop<Real> loop;
  KeptArrays arrays;

  template <class T>
  void keep(const T*& pointer, std::vector<T> values) {
    arrays.keep(loop, pointer, std::make_shared<const std::vector<T>>(std::move(values)));
  }
};

}  // namespace phleet::kernels
