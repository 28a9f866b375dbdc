set(names selector slot network wmmse user_set parallel)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")  # where the linker can wrap malloc
  list(APPEND names allocation)
endif()

foreach(name ${names})
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE guss::guss)
  add_test(NAME ${name} COMMAND test_${name})
endforeach()

# Eigen takes its memory from malloc, not from operator new.
if(TARGET test_allocation)
  target_link_options(test_allocation PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
endif()
