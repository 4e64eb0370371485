// The TOML of a problem, with its overrides applied.
#pragma once

#include <memory>
#include <string>
#include <vector>

namespace phleet::host {

constexpr int problem_format = 1;
// The origin of a text that was generated, and so has no lines that its user could look up.
constexpr const char* generated_origin = "problem dict";

class Document {
 public:
  // `text` is the file's bytes, in any common encoding.
  Document(std::string text, std::string origin, const std::vector<std::string>& overrides);
  ~Document();
  Document(const Document&) = delete;
  Document& operator=(const Document&) = delete;

  struct Tree;  // in table.hpp, so that few files need the TOML library
  const Tree& tree() const { return *contents; }
  const std::string& origin() const { return name; }

  // A problem file that reads back to the same numbers.
  std::string toml() const;

  // "key was A and is now B" for the first key that differs, or nothing.
  std::string first_change_from(const Document& before) const;

 private:
  std::string name;
  std::unique_ptr<Tree> contents;
};

}  // namespace phleet::host
