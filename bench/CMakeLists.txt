find_package(benchmark REQUIRED)
add_executable(phleet-bench benchmarks.cpp)
target_link_libraries(phleet-bench PRIVATE phleet_host phleet_cuda benchmark::benchmark)
target_compile_definitions(phleet-bench PRIVATE PHLEET_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
