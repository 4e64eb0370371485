add_library(phleet_kernels STATIC interface/summary.cpp tile/layout.cpp cpu/backend.cpp cpu/dispatch.cpp cpu/products.cpp)
target_link_libraries(phleet_kernels PUBLIC phleet_options OpenMP::OpenMP_CXX phleet_fmt PRIVATE Eigen3::Eigen)
target_include_directories(phleet_kernels SYSTEM PUBLIC ${RANDOM123_INCLUDE_DIR})

# Only Highway's headers are used: its library would time the processor at every start.
add_library(phleet_lanes INTERFACE)
target_include_directories(phleet_lanes SYSTEM INTERFACE
  $<TARGET_PROPERTY:hwy::hwy,INTERFACE_INCLUDE_DIRECTORIES> ${RANDOM123_INCLUDE_DIR})
target_compile_options(phleet_lanes INTERFACE -ffp-contract=fast)
# phleet dispatches by itself. Highway 1.0's list of targets does not compile for Ice Lake, Zen 4 and later processors.
target_compile_definitions(phleet_lanes INTERFACE HWY_COMPILE_ONLY_STATIC)
target_link_libraries(phleet_lanes INTERFACE phleet_options $<$<OR:$<CONFIG:Debug>,$<BOOL:${PHLEET_SANITIZE}>>:hwy::hwy>)

# The kernels for one instruction set: fixed shapes in f32, and run-time shapes in both precisions.
function(phleet_add_instruction_set name)
  set(general cpu/general_kernels.cpp cpu/rough_general_kernels.cpp)
  add_library(phleet_${name}_float OBJECT cpu/fleet_kernels.cpp cpu/rough_fleet_kernels.cpp ${general})
  add_library(phleet_${name}_double OBJECT ${general})
  foreach(real float double)
    target_compile_definitions(phleet_${name}_${real} PRIVATE PHLEET_TARGET=${name} PHLEET_REAL=${real})
    target_compile_options(phleet_${name}_${real} PRIVATE ${ARGN})
    target_link_libraries(phleet_${name}_${real} PRIVATE phleet_lanes)
    target_link_libraries(phleet_kernels PRIVATE phleet_${name}_${real})
  endforeach()
  target_compile_definitions(phleet_kernels PRIVATE PHLEET_HAS_${name})
endfunction()

if(PHLEET_SANITIZE)
  # All sets have one source, and are slow to instrument.
  phleet_add_instruction_set(baseline -march=native -O1)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # Few processors lack AVX2, so their kernels leave the inlining to the compiler, which takes it a third of the time.
  phleet_add_instruction_set(baseline -DPHLEET_NO_FLATTEN)
  phleet_add_instruction_set(avx2 -march=haswell -maes -mtune=skylake)
  phleet_add_instruction_set(avx512 -march=skylake-avx512 -maes -mprefer-vector-width=512)
else()
  phleet_add_instruction_set(baseline)
endif()

add_subdirectory(cuda)
