// Whether and with what an engine compiles its programs.
#pragma once

#include "host/compile/code_cache.hpp"

namespace phleet::host {

enum class Compiling : std::uint8_t {
  when_it_pays,
  at_once,
  or_fail,  // at once, and the interpreter will not do
  never
};

struct CodeOptions {
  // By PHLEET_COMPILE, and the toolchain's variables.
  static CodeOptions of_environment();

  Compiling compiling{};
  tracing::Toolchain toolchain{};
  std::filesystem::path source_folder{};  // see Options::code_folder
};

}  // namespace phleet::host
