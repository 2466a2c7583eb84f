# CMake refuses to export NumPy's headers from a virtual environment inside the source folder.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_target_property(headers ${bindings} INTERFACE_INCLUDE_DIRECTORIES)
  if(headers)
    list(TRANSFORM headers REPLACE "^(/.*)$" "$<BUILD_INTERFACE:\\1>")
    set_target_properties(${bindings} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${headers}")
  endif()
endif()
