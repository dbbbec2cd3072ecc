# Uses the library as a simulator's own project would.
cmake_minimum_required(VERSION 3.21)
project(conformance LANGUAGES CXX)

set(CRS_BUILD_EXAMPLE ON CACHE BOOL "")
add_subdirectory(../../../clients/cpp crs)
add_executable(worker worker.cc)
target_link_libraries(worker PRIVATE crs::client)
# A fused multiply-add would round differently from the other languages.
target_compile_options(worker PRIVATE -ffp-contract=off)
