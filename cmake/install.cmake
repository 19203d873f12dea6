# What `make test` and `make install` do without pip. pyproject.toml stays the one list of dependencies and commands.

if(NOT site_packages)
  set(site_packages "lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages")
endif()
message(STATUS "Installing into ${CMAKE_INSTALL_PREFIX}/${site_packages}")

execute_process(
  COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/prepare.py"
    "${PROJECT_SOURCE_DIR}/pyproject.toml" "${PROJECT_BINARY_DIR}/bin"
  OUTPUT_VARIABLE missing OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "cmake/prepare.py failed")
elseif(missing)
  message(WARNING "The solver will not run until you do: ${Python_EXECUTABLE} -m pip install ${missing}")
endif()

install(TARGETS _kernel LIBRARY DESTINATION "${site_packages}/lognmps_solver/_tensors")
install(DIRECTORY lognmps_solver DESTINATION "${site_packages}"
  FILES_MATCHING REGEX "\\.(py|pyi|typed)$" PATTERN __pycache__ EXCLUDE PATTERN src EXCLUDE)
install(DIRECTORY "${PROJECT_BINARY_DIR}/bin/" DESTINATION bin USE_SOURCE_PERMISSIONS)

# `make test` runs a DMFT loop from a trial installation in the build directory.
enable_testing()
set(trial "${PROJECT_BINARY_DIR}/trial")
set(example bethe_mott_arrays.py)
if(TRIQS_CONFIG)
  set(example bethe_mott_triqs.py)
endif()
add_test(NAME trial_installation COMMAND "${CMAKE_COMMAND}" --install "${PROJECT_BINARY_DIR}" --prefix "${trial}")
add_test(NAME dmft_loop COMMAND "${Python_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/examples/${example}" --quick)
set_tests_properties(trial_installation PROPERTIES FIXTURES_SETUP installed)
set_tests_properties(dmft_loop PROPERTIES
  FIXTURES_REQUIRED installed ENVIRONMENT "PYTHONPATH=${trial}/${site_packages}:$ENV{PYTHONPATH}")
