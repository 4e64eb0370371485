add_library(phleet_cuda STATIC absent.cpp)
target_link_libraries(phleet_cuda PUBLIC phleet_kernels)
