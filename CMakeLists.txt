cmake_minimum_required(VERSION 3.18...4.0)
project(guss VERSION 0.2.0 LANGUAGES CXX)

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

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${GUSS_WERROR}>:-Werror>)

# The core and the benchmarks' baseline share these flags.
function(guss_use_eigen target avx2)
  target_include_directories(${target} SYSTEM PRIVATE ${guss_SOURCE_DIR}/third_party/eigen)
  # Renaming Eigen's namespace keeps the linker from merging our copy of its templates with a
  # program's own, which may be another version or built for another instruction set.
  target_compile_definitions(${target} PRIVATE Eigen=guss_eigen)
  target_compile_options(${target} PRIVATE
    -ffp-contract=fast -fno-math-errno -falign-loops=32 -Wno-ignored-attributes)
  if(avx2)
    target_compile_options(${target} PRIVATE -mavx2 -mfma)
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
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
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
