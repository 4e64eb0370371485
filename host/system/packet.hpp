// Plain values, and vectors and maps of them, as bytes for another rank of the same program.
#pragma once

#include <cstring>
#include <map>
#include <string>
#include <type_traits>
#include <vector>

namespace phleet::host {

class Packet {
 public:
  Packet() = default;
  explicit Packet(std::string bytes) : data(std::move(bytes)) {}

  const std::string& bytes() const { return data; }
  bool is_read() const { return position == data.size(); }

  template <class... T>
  void put(const T&... values) {
    (put_one(values), ...);
  }
  template <class... T>
  void get(T&... values) {
    (get_one(values), ...);
  }

 private:
  template <class T>
  void put_one(const T& value) {
    static_assert(std::is_trivially_copyable_v<T>);
    data.append(reinterpret_cast<const char*>(&value), sizeof value);
  }
  template <class T>
  void put_one(const std::vector<T>& values) {
    put(values.size());
    for (const T& value : values) put(value);
  }
  template <class Key, class T>
  void put_one(const std::map<Key, T>& entries) {
    put(entries.size());
    for (const auto& [key, value] : entries) put(key, value);
  }

  template <class T>
  void get_one(T& value) {
    std::memcpy(&value, data.data() + position, sizeof value);
    position += sizeof value;
  }
  template <class T>
  void get_one(std::vector<T>& values) {
    values.resize(next<std::size_t>());
    for (T& value : values) get(value);
  }
  template <class Key, class T>
  void get_one(std::map<Key, T>& entries) {
    for (auto count = next<std::size_t>(); count > 0; --count) get(entries[next<Key>()]);
  }
  template <class T>
  T next() {
    T value{};
    get(value);
    return value;
  }

  std::string data;
  std::size_t position = 0;
};

}  // namespace phleet::host
