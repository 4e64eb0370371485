#pragma once

#include <unistd.h>

#include "host/compile/code_cache.hpp"

namespace phleet::tests {

// An empty folder of this test's own, which goes when the test ends.
class ScratchFolder {
 public:
  ScratchFolder() {
    std::string name = std::filesystem::current_path() / "scratch-XXXXXX";  // a system's /tmp may let nothing run
    if (mkdtemp(name.data()) == nullptr) throw std::system_error(errno, std::generic_category());
    path = name;
  }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path, ignored);
  }

  // The usual compiler, with an empty cache in here. Its name would trouble a shell.
  host::tracing::Toolchain toolchain() const {
    return {host::tracing::Toolchain::of_environment().compiler, path / "the cache; $(of) 'code'"};
  }

  std::filesystem::path path;
};

}  // namespace phleet::tests
