cmake_minimum_required(VERSION 3.18...3.30)
project(lognmps_solver LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE nanobind_missing ERROR_QUIET)
if(nanobind_missing)
  message(FATAL_ERROR "nanobind is needed to build: ${Python_EXECUTABLE} -m pip install nanobind")
endif()
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_kernel NOMINSIZE lognmps_solver/_tensors/src/module.cpp)

# Without OpenMP the kernel runs on one thread whatever `threads` says.
find_package(OpenMP COMPONENTS CXX)
if(OpenMP_CXX_FOUND)
  target_link_libraries(_kernel PRIVATE OpenMP::OpenMP_CXX)
endif()

install(TARGETS _kernel LIBRARY DESTINATION lognmps_solver/_tensors)
