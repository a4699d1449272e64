cmake_minimum_required(VERSION 3.18...3.31)
project(jaxmwu LANGUAGES CXX)

option(JAXMWU_CHECKED "Fail on warnings, and build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The same sources make a module for each set of instructions, and `loading.py` chooses one.
function(add_kernels name)
  set(sources float32.cc float64.cc flows.cc rows.cc programs.cc layers.cc module.cc
              interior/interior.cc)
  list(TRANSFORM sources PREPEND jaxmwu/kernels/src/)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
  target_compile_definitions(${name} PRIVATE JAXMWU_MODULE=${name})
  target_compile_options(${name} PRIVATE -fno-math-errno -fno-trapping-math ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(JAXMWU_CHECKED)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow -Wconversion -Werror)
    set(checks -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${checks} -O1 -g1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${checks})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION jaxmwu/kernels)
endfunction()

add_kernels(_plain)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm")
  add_kernels(_avx2 -mavx2 -mfma)
endif()
