cmake_minimum_required(VERSION 3.18...3.30)
project(lognmps_solver LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# pip builds only the kernel here. A plain `cmake` installs the whole package, as a TRIQS application does:
# with the Python of TRIQS and into its prefix. Nothing links to TRIQS, so its configuration is only read.
if(NOT SKBUILD)
  find_file(TRIQS_CONFIG TRIQSConfig.cmake
    HINTS ${TRIQS_ROOT} ENV TRIQS_ROOT PATH_SUFFIXES lib/cmake/triqs lib64/cmake/triqs)
  if(TRIQS_CONFIG)
    get_filename_component(triqs_prefix "${TRIQS_CONFIG}/../../../.." ABSOLUTE)
    message(STATUS "TRIQS: ${triqs_prefix}")
    file(READ "${TRIQS_CONFIG}" triqs_config)
    if(NOT Python_EXECUTABLE AND triqs_config MATCHES "set\\(TRIQS_PYTHON_EXECUTABLE +\"?([^\")]+)")
      set(Python_EXECUTABLE "${CMAKE_MATCH_1}" CACHE FILEPATH "The Python that will run the solver")
    endif()
    if(triqs_config MATCHES "set\\(TRIQS_PYTHON_LIB_DEST_ROOT +\"?([^\")]+)")
      set(site_packages "${CMAKE_MATCH_1}")
    endif()
    if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
      set(CMAKE_INSTALL_PREFIX "${triqs_prefix}" CACHE PATH "Install prefix" FORCE)
    endif()
  else()
    message(STATUS "TRIQS: not found; source its triqsvars.sh to install into its prefix")
  endif()
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE nanobind_missing ERROR_QUIET)
if(nanobind_missing)
  message(FATAL_ERROR "nanobind is needed to build: ${Python_EXECUTABLE} -m pip install nanobind")
endif()
find_package(nanobind CONFIG REQUIRED)

set(sources module.cpp avx512.cpp avx2.cpp portable.cpp)
list(TRANSFORM sources PREPEND lognmps_solver/_tensors/src/)
nanobind_add_module(_kernel NOMINSIZE ${sources})
# The vectorised routines write a * b + c for a fused multiply-add, never look at errno after a root, and mark
# sums that may be reordered with OpenMP's simd pragma, which needs no library.
target_compile_options(_kernel PRIVATE -ffp-contract=fast -fno-math-errno -fopenmp-simd)

# Compiled one by one, nanobind's own sources spend most of their time on the same headers.
if(TARGET nanobind-static)
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(nanobind-static PRIVATE $<$<CONFIG:Release>:-O2>)
endif()

find_package(Threads REQUIRED)
target_link_libraries(_kernel PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

if(SKBUILD)
  install(TARGETS _kernel LIBRARY DESTINATION lognmps_solver/_tensors)
else()
  include(cmake/install.cmake)
endif()
