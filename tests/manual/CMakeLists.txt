# Builds the block that docs/architecture.md adds, from that page's own text.
set(page_file ${PROJECT_SOURCE_DIR}/docs/architecture.md)
set(loop_file ${PROJECT_SOURCE_DIR}/host/blocks/closed_loop.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_file} ${loop_file})
file(READ ${page_file} page)
file(READ ${loop_file} loop)
string(REGEX MATCH "```cpp\n([^`]*)```" _ "${page}")
set(block "${CMAKE_MATCH_1}")
string(REGEX MATCH "```diff\n-([^\n]*)\n[+]([^\n]*)" _ "${page}")
string(REPLACE "${CMAKE_MATCH_1}" "${CMAKE_MATCH_2}" loop "${loop}")
file(CONFIGURE OUTPUT filter.hpp CONTENT "@block@" @ONLY)
file(CONFIGURE OUTPUT closed_loop.cpp CONTENT "#include \"filter.hpp\"\n@loop@" @ONLY)

add_library(phleet_filtered_loop OBJECT ${CMAKE_CURRENT_BINARY_DIR}/closed_loop.cpp)
target_link_libraries(phleet_filtered_loop PRIVATE phleet_kernels phleet_quick_to_build)
add_executable(phleet-block-tests $<TARGET_OBJECTS:phleet_filtered_loop> filter_test.cpp)
target_link_libraries(phleet-block-tests PRIVATE phleet_test_support phleet_host phleet_quick_to_build
  $<IF:$<BOOL:${PHLEET_HAS_CUDA_HEADERS}>,phleet_emulated_cuda,phleet_cuda>)
target_link_options(phleet-block-tests PRIVATE LINKER:--allow-multiple-definition)  # the first ClosedLoop counts
gtest_discover_tests(phleet-block-tests NO_PRETTY_VALUES DISCOVERY_TIMEOUT 60 TEST_PREFIX manual/)
