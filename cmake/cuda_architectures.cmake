# phleet_choose_architectures(RESULT PRESENT SUPPORTED) gives the CUDA architectures to build for.
# PRESENT lists the compute capabilities of this machine's GPUs, and SUPPORTED the toolkit's, as in 75.
# Each gets machine code, and PTX that the driver can compile for any later GPU.
function(phleet_choose_architectures result present supported)
  list(SORT supported COMPARE NATURAL)
  set(chosen "")
  foreach(gpu IN LISTS present)
    set(best "")
    foreach(architecture IN LISTS supported)
      if(architecture LESS_EQUAL gpu AND architecture GREATER_EQUAL 60)
        set(best ${architecture})
      endif()
    endforeach()
    if(best)
      list(APPEND chosen ${best})
    elseif(gpu GREATER_EQUAL 60)
      message(WARNING "phleet: this CUDA Toolkit cannot build for the GPU sm_${gpu}. "
                      "For Volta and Pascal, install CUDA 12.9 and configure a new build folder")
    endif()
  endforeach()
  if(NOT chosen)
    set(chosen 75)
  endif()
  list(REMOVE_DUPLICATES chosen)
  set(${result} ${chosen} PARENT_SCOPE)
endfunction()

# The compute capabilities of this machine's GPUs, as in 75.
function(phleet_present_gpus result)
  execute_process(COMMAND nvidia-smi --query-gpu=compute_cap --format=csv,noheader
                  OUTPUT_VARIABLE gpus RESULT_VARIABLE failure ERROR_QUIET TIMEOUT 30)
  set(present "")
  if(failure EQUAL 0)
    string(REGEX MATCHALL "[0-9]+\\.[0-9]" present "${gpus}")
    string(REPLACE "." "" present "${present}")
  endif()
  set(${result} "${present}" PARENT_SCOPE)
endfunction()

# The architectures for those, after asking nvcc. CMake's own "native" fails without a GPU.
function(phleet_detect_architectures result present nvcc)
  execute_process(COMMAND ${nvcc} --list-gpu-arch OUTPUT_VARIABLE listed)
  string(REGEX MATCHALL "[0-9]+" supported "${listed}")
  phleet_choose_architectures(chosen "${present}" "${supported}")
  set(${result} ${chosen} PARENT_SCOPE)
endfunction()
