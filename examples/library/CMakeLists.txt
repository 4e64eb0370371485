cmake_minimum_required(VERSION 3.25)
project(example CXX)

# An installed phleet, or with -DPHLEET_REPOSITORY=URL one that is fetched and built here.
if(PHLEET_REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(phleet GIT_REPOSITORY ${PHLEET_REPOSITORY} GIT_TAG main)
  FetchContent_MakeAvailable(phleet)
else()
  find_package(phleet 0.1 REQUIRED)
endif()

add_executable(example main.cpp)
target_link_libraries(example PRIVATE phleet::phleet)
