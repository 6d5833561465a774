find_package(benchmark REQUIRED)
list(GET REGTRUST_BUILDS -1 build)
add_executable(microbenchmarks microbenchmarks.cpp)
target_link_libraries(microbenchmarks PRIVATE core_${build} benchmark::benchmark_main)
