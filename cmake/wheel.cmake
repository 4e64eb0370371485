# What a wheel gets beside the package's Python: the module, the program, and the OpenMP runtime that both use.
# phleet_python and phleet_program look for that in the package's folder.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import sys; print('python%d.%d' % sys.version_info[:2], end='')"
  OUTPUT_VARIABLE python_folder COMMAND_ERROR_IS_FATAL ANY)
set_target_properties(phleet_python PROPERTIES INSTALL_RPATH $ORIGIN)
set_target_properties(phleet_program PROPERTIES INSTALL_RPATH
  "$ORIGIN/../lib/${python_folder}/site-packages/phleet;$ORIGIN/../lib/${python_folder}/dist-packages/phleet")
install(TARGETS phleet_python LIBRARY DESTINATION phleet)
install(TARGETS phleet_program RUNTIME DESTINATION ${SKBUILD_SCRIPTS_DIR})
if(OpenMP_gomp_LIBRARY)
  file(REAL_PATH ${OpenMP_gomp_LIBRARY} runtime)
  install(FILES ${runtime} DESTINATION phleet RENAME libgomp.so.1)
  install(FILES /usr/share/doc/libgomp1/copyright DESTINATION ${SKBUILD_METADATA_DIR}/licenses RENAME libgomp OPTIONAL)
endif()
if(TARGET phleet_mpi)
  install(TARGETS phleet_mpi LIBRARY DESTINATION ${SKBUILD_DATA_DIR}/${CMAKE_INSTALL_LIBDIR}/phleet)
endif()
set_target_properties(phleet PROPERTIES EXCLUDE_FROM_ALL ON)
