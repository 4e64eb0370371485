find_package(benchmark REQUIRED)
add_library(phleet_benchmarks OBJECT)
phleet_add_as_one(phleet_benchmarks bench benchmarks.cpp cases.cpp checks.cpp jobs.cpp roofline.cpp)
target_link_libraries(phleet_benchmarks PUBLIC phleet_host benchmark::benchmark PRIVATE phleet_quick_to_build)
target_compile_definitions(phleet_benchmarks PRIVATE PHLEET_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_executable(phleet-bench)
target_link_libraries(phleet-bench PRIVATE phleet_benchmarks phleet_host phleet_cuda)

# For gpu-check --rehearse.
if(TARGET phleet_emulated_cuda)
  add_executable(phleet-bench-emulated)
  target_link_libraries(phleet-bench-emulated PRIVATE phleet_benchmarks phleet_host phleet_emulated_cuda)
endif()
