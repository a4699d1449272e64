cmake_minimum_required(VERSION 3.18...3.31)
project(jaxmwu LANGUAGES NONE)

option(JAXMWU_CHECKED "Fail on warnings, and build with AddressSanitizer and UBSan" OFF)
option(JAXMWU_REQUIRED "Fail where the tools for the kernels are missing" ${JAXMWU_CHECKED})
option(JAXMWU_AVX2 "Add a build for AVX2 on x86-64" ON)

# Without its tools the package installs all the same, and tells the user which one was missing.
# Any other failure stops the build, with the compiler's own message.
macro(install_without_kernels reason)
  if(JAXMWU_REQUIRED)
    message(FATAL_ERROR "${reason}")
  endif()
  message(WARNING "${reason}")
  file(WRITE ${CMAKE_BINARY_DIR}/_not_built.py "REASON = \"${reason}\"\n")
  install(FILES ${CMAKE_BINARY_DIR}/_not_built.py DESTINATION jaxmwu/kernels)
  return()
endmacro()

set(advice "Install a C++20 compiler, such as GCC 12 or Clang 14 or later.")
if(WIN32)
  install_without_kernels("They do not support Windows. Use WSL.")
endif()
include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  install_without_kernels("The build found no working C++ compiler. ${advice}")
endif()
enable_language(CXX)
set(compiler "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
if(cxx_std_20 IN_LIST CMAKE_CXX_COMPILE_FEATURES)
  set(CMAKE_CXX_STANDARD 20)
  set(CMAKE_CXX_STANDARD_REQUIRED ON)
  set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
  include(CheckCXXSourceCompiles)
  check_cxx_source_compiles("#include <algorithm>
    #include <bit>
    #include <span>
    int main() { int a[2]{}; std::ranges::sort(std::span(a)); return std::bit_cast<int>(0.f); }"
    HAS_CXX20_LIBRARY)
endif()
if(NOT HAS_CXX20_LIBRARY OR (CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 11))
  install_without_kernels("${compiler} or its standard library lacks parts of C++20. ${advice}")
endif()
find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
if(NOT Python_Development.Module_FOUND)
  install_without_kernels("The build did not find Python's headers. Install them, as by python3-dev.")
endif()
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The same sources make a module for each set of instructions, and `loading.py` chooses one.
function(add_kernels name)
  set(sources coordinate/coordinate.cc coordinate/float32.cc interior/interior.cc interior/paths.cc
              layer/layer.cc flows/flows.cc designs/designs.cc rounding/rounding.cc
              bindings/module.cc)
  list(TRANSFORM sources PREPEND jaxmwu/kernels/src/)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
  target_include_directories(${name} PRIVATE jaxmwu/kernels/src)
  target_compile_definitions(${name} PRIVATE JAXMWU_MODULE=${name})
  target_compile_options(${name} PRIVATE -fno-math-errno -fno-trapping-math ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
    # Masks of lanes are joined by & and |.
    target_compile_options(${name} PRIVATE -Wno-bitwise-conditional-parentheses)
    if(CMAKE_SYSTEM_NAME STREQUAL Linux)
      # Loaded after the unwinder of libc++, GCC's binds to it, and JAX's first exception crashes.
      target_link_libraries(${name} PRIVATE -Wl,--push-state,--no-as-needed,-lgcc_s,--pop-state)
    endif()
  endif()
  if(JAXMWU_CHECKED)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow -Wconversion -Werror)
    set(checks -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${checks} -O1 -g1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${checks})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION jaxmwu/kernels)
endfunction()

add_kernels(_plain)
if(JAXMWU_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm")
  add_kernels(_avx2 -mavx2 -mfma)
endif()
