# The real CUDA back end, compiled as C++ against the emulator. It is never installed.
find_package(Boost REQUIRED CONFIG COMPONENTS context)
get_property(sources GLOBAL PROPERTY PHLEET_CUDA_SOURCES)
set_source_files_properties(${sources} PROPERTIES LANGUAGE CXX)
if(NOT PHLEET_SANITIZE)  # its time goes into the interpreter
  set_source_files_properties(${PROJECT_SOURCE_DIR}/kernels/cuda/interpreted_kernels.cu PROPERTIES COMPILE_OPTIONS -O2)
endif()

add_library(phleet_emulated_cuda OBJECT ${sources} compiler.cpp memory.cpp runtime.cpp scheduler.cpp)
phleet_compile_by_folder(phleet_emulated_cuda)
target_include_directories(phleet_emulated_cuda PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
list(GET CUDAToolkit_INCLUDE_DIRS 0 toolkit)
target_include_directories(phleet_emulated_cuda SYSTEM PUBLIC ${toolkit} ${toolkit}/cccl)
target_compile_definitions(phleet_emulated_cuda PRIVATE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP PHLEET_NO_FLATTEN)
target_compile_options(phleet_emulated_cuda PRIVATE -O1 ${phleet_hot_flags})
target_link_libraries(phleet_emulated_cuda PUBLIC phleet_kernels Boost::context ${CMAKE_DL_LIBS})
set_source_files_properties(compiler.cpp PROPERTIES COMPILE_DEFINITIONS
  "PHLEET_COMPILER=\"${CMAKE_CXX_COMPILER}\";PHLEET_CUDA_HEADERS=\"${toolkit}\";PHLEET_SOURCE_FOLDER=\"${PROJECT_SOURCE_DIR}\"")
target_link_options(phleet_emulated_cuda INTERFACE
  LINKER:--export-dynamic-symbol=cu* LINKER:--export-dynamic-symbol=nvrtc* LINKER:--export-dynamic-symbol=*emulator*
  LINKER:--export-dynamic-symbol=*Idx LINKER:--export-dynamic-symbol=*Dim)

add_executable(phleet-emulated)
target_link_libraries(phleet-emulated PRIVATE phleet_commands phleet_host phleet_emulated_cuda)
