cmake_minimum_required(VERSION 3.18...4.0)
project(guss VERSION 0.3.0 LANGUAGES CXX)

option(GUSS_PYTHON "Build the Python modules instead of the C++ library" OFF)
option(GUSS_AVX2 "Build the C++ library for processors with AVX2 and FMA" OFF)
option(GUSS_TESTS "Build the C++ tests" OFF)
option(GUSS_BENCH "Build the baseline of the benchmarks" OFF)
option(GUSS_WERROR "Treat compiler warnings as errors" OFF)
option(GUSS_UNITY "Compile the core as one file, which is faster to build and to run" ON)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
include(GNUInstallDirs)
find_package(Threads REQUIRED)

if(MSVC)  # clang-cl too
  add_compile_options(/W3 /permissive- /bigobj /utf-8 /Zc:__cplusplus $<$<BOOL:${GUSS_WERROR}>:/WX>)
  set(GUSS_MATH_FLAGS "")
  set(GUSS_AVX2_FLAGS /arch:AVX2)  # which includes FMA
  if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC" AND MSVC_VERSION GREATER_EQUAL 1930)
    set(GUSS_MATH_FLAGS /fp:contract)
  endif()
else()
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${GUSS_WERROR}>:-Werror>)
  set(GUSS_MATH_FLAGS -ffp-contract=fast -fno-math-errno -Wno-ignored-attributes)
  set(GUSS_AVX2_FLAGS -mavx2 -mfma)
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag("-Werror -falign-loops=32" GUSS_ALIGNS_LOOPS)
  if(GUSS_ALIGNS_LOOPS)
    list(APPEND GUSS_MATH_FLAGS -falign-loops=32)
  endif()
endif()

# The compiler knows its target, where the host's processor may be another or one of two.
# GCC cannot align AVX registers on Windows' stack.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !(defined(__x86_64__) || defined(_M_X64)) || defined(_M_ARM64EC) || defined(__MINGW32__)
  #error
  #endif
  int main() {}" GUSS_CAN_TARGET_AVX2)

# The core and the benchmarks' baseline share these flags.
function(guss_use_eigen target avx2)
  target_include_directories(${target} SYSTEM PRIVATE ${guss_SOURCE_DIR}/third_party/eigen)
  # Renaming Eigen's namespace keeps the linker from merging our copy of its templates with a
  # program's own, which may be another version or built for another instruction set.
  target_compile_definitions(${target} PRIVATE Eigen=guss_eigen)
  target_compile_options(${target} PRIVATE ${GUSS_MATH_FLAGS})
  if(avx2)
    target_compile_options(${target} PRIVATE ${GUSS_AVX2_FLAGS})
  endif()
endfunction()

file(GLOB_RECURSE GUSS_SOURCES CONFIGURE_DEPENDS cpp/src/*.cpp)

function(guss_add_core target avx2)
  add_library(${target} STATIC ${GUSS_SOURCES})
  guss_use_eigen(${target} ${avx2})
  target_include_directories(${target}
    PUBLIC $<BUILD_INTERFACE:${guss_SOURCE_DIR}/cpp/include>
           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
    PRIVATE cpp/src)
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_compile_definitions(${target} PRIVATE
    GUSS_VERSION="${PROJECT_VERSION}"
    GUSS_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  target_link_libraries(${target} PUBLIC Threads::Threads)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${GUSS_UNITY} UNITY_BUILD_BATCH_SIZE 0)
endfunction()

# A module per instruction set: in one shared object the linker would merge their templates.
function(guss_add_module isa avx2)
  guss_add_core(guss_${isa} ${avx2})
  pybind11_add_module(_core_${isa} NO_EXTRAS cpp/bindings/module.cpp)
  target_compile_definitions(_core_${isa} PRIVATE GUSS_MODULE=_core_${isa})
  target_link_libraries(_core_${isa} PRIVATE guss_${isa})
  install(TARGETS _core_${isa} DESTINATION pyguss)
endfunction()

if(GUSS_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  guss_add_module(baseline OFF)
  if(GUSS_CAN_TARGET_AVX2)
    guss_add_module(avx2 ON)
    Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
    install(TARGETS _cpu DESTINATION pyguss)
  endif()
else()
  guss_add_core(guss ${GUSS_AVX2})
  add_library(guss::guss ALIAS guss)

  include(CMakePackageConfigHelpers)
  set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/guss)
  write_basic_package_version_file(gussConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
  install(TARGETS guss EXPORT gussTargets)
  install(EXPORT gussTargets NAMESPACE guss:: DESTINATION ${config_dir})
  install(FILES cpp/gussConfig.cmake ${PROJECT_BINARY_DIR}/gussConfigVersion.cmake
          DESTINATION ${config_dir})
  install(DIRECTORY cpp/include/ TYPE INCLUDE)
  install(DIRECTORY third_party/eigen/ DESTINATION ${CMAKE_INSTALL_DOCDIR}/eigen
          FILES_MATCHING PATTERN "COPYING.*" PATTERN "README.md" PATTERN "Eigen" EXCLUDE)

  if(GUSS_TESTS)
    enable_testing()
    add_subdirectory(cpp/tests)
  endif()
  if(GUSS_BENCH)
    add_library(paper_baseline MODULE bench/paper_baseline.cpp)
    guss_use_eigen(paper_baseline ${GUSS_AVX2})
  endif()
endif()
