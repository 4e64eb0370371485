# phleet_embed(OUTPUT FILE...) writes the C++ initialisers {"path", "contents"} of text files,
# with paths from the project's root, so that the program needs nothing beside it.
function(phleet_embed output)
  set(entries "")
  foreach(path IN LISTS ARGN)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${path})
    file(READ ${PROJECT_SOURCE_DIR}/${path} contents)
    string(APPEND entries "{\"${path}\", R\"phleet_file(${contents})phleet_file\"sv},\n")
  endforeach()
  file(WRITE ${output}.new "${entries}")
  file(COPY_FILE ${output}.new ${output} ONLY_IF_DIFFERENT)
endfunction()
