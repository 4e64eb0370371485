// Compiles printed C into a library, loads it, and keeps it for later runs.
//
// The cache holds code that will run, so its folder must be the user's alone. An entry is the library, followed by the
// whole of its key and a checksum. It appears by a rename, so any number of processes may share the folder.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <stdexcept>

#include "host/compile/print_c.hpp"

namespace phleet::host::tracing {

struct Toolchain {
  // By PHLEET_CC and PHLEET_CACHE, or else the usual places.
  static Toolchain of_environment();

  std::string compiler;  // a name or a path; empty for the first of cc, gcc and clang
  std::filesystem::path cache;
  double seconds = 60;  // that the compiler may take
  std::size_t most_entries = 256;
};

// Its text has the cause and the remedy.
struct CannotCompile : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Library {
 public:
  explicit Library(const std::filesystem::path& file);

  void* function(const std::string& name) const;

 private:
  std::shared_ptr<void> handle;
};

// Null unless a whole entry is there. It writes no file, and starts no program.
std::unique_ptr<Library> cached_library(const Toolchain& toolchain, const CSource& source);

// Null if a signal has cancelled the compiler.
std::unique_ptr<Library> compiled_library(const Toolchain& toolchain, const CSource& source,
                                          const std::function<bool()>& should_stop);

}  // namespace phleet::host::tracing
