# The emulator in tests/ builds these same sources.
set(sources backend.cpp compiled_kernels.cpp current_gpu.cpp device.cpp errors.cpp plan.cpp products.cpp
  batch_kernels.cu interpreted_kernels.cu statistics.cu)
list(TRANSFORM sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set_property(GLOBAL PROPERTY PHLEET_CUDA_SOURCES ${sources})

# nvcc's code cannot be instrumented, so a sanitized build has CUDA through the emulator only.
if(NOT PHLEET_HAS_CUDA OR PHLEET_SANITIZE)
  add_library(phleet_cuda STATIC absent.cpp)
  target_link_libraries(phleet_cuda PUBLIC phleet_kernels)
  return()
endif()

add_library(phleet_cuda STATIC ${sources})
phleet_compile_by_folder(phleet_cuda)
target_include_directories(phleet_cuda PRIVATE nvcc)
target_link_libraries(phleet_cuda PUBLIC phleet_kernels PRIVATE CUDA::cudart_static ${CMAKE_DL_LIBS})
# In f32, division and square roots are good to 2 ulp, and so need no calls.
set(flags -ftz=true -prec-div=false -prec-sqrt=false --expt-relaxed-constexpr --threads=2 -Xcompiler=-Wall,-Wextra)
if(PHLEET_WARNINGS_AS_ERRORS)
  list(APPEND flags -Werror=all-warnings)
endif()
target_compile_options(phleet_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:${flags}>")

# Making PTX takes most of nvcc's time, and the kernels use nothing that is newer than the oldest GPU.
set(PHLEET_CUDA_ALSO_FOR "" CACHE STRING "Later architectures, as in 80;90, that get machine code from the first one's PTX")
# For several architectures, the code would else take 150 MB, most of it the line tables that only ncu reads.
target_compile_options(phleet_cuda PRIVATE
  "$<$<COMPILE_LANGUAGE:CUDA>:$<IF:$<BOOL:${PHLEET_CUDA_ALSO_FOR}>,-Xfatbin=-compress-all,-lineinfo>>")
if(PHLEET_CUDA_ALSO_FOR)
  string(REGEX MATCH "[0-9]+" oldest "${CMAKE_CUDA_ARCHITECTURES}")
  foreach(architecture IN LISTS PHLEET_CUDA_ALSO_FOR)
    target_compile_options(phleet_cuda PRIVATE
      "$<$<COMPILE_LANGUAGE:CUDA>:--generate-code=arch=compute_${oldest}$<COMMA>code=sm_${architecture}>")
  endforeach()
  list(JOIN PHLEET_CUDA_ALSO_FOR "," also_for)
  set_property(SOURCE device.cpp PROPERTY COMPILE_DEFINITIONS PHLEET_CUDA_ALSO_FOR=${also_for})
endif()
