# Before project(), whose own error would name no remedy. A machine without a compiler lacks the libraries too.
find_program(PHLEET_ANY_COMPILER NAMES c++ g++ clang++)
if(NOT PHLEET_ANY_COMPILER AND NOT CMAKE_CXX_COMPILER AND NOT DEFINED ENV{CXX} AND NOT CMAKE_TOOLCHAIN_FILE)
  message(FATAL_ERROR "phleet needs a C++20 compiler. On Debian or Ubuntu, this installs it and the libraries:\n"
                      "  sudo apt install g++ python3-dev libhwy-dev libfmt-dev libtomlplusplus-dev nlohmann-json3-dev "
                      "libeigen3-dev libboost-dev libcli11-dev librandom123-dev\n")
endif()
