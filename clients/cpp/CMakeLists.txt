cmake_minimum_required(VERSION 3.21)
project(crs_client VERSION 0.1.0 LANGUAGES CXX)

# Recent versions of protobuf describe themselves. Debian's needs CMake's own module.
find_package(Protobuf CONFIG QUIET)
if(NOT Protobuf_FOUND)
  find_package(Protobuf MODULE REQUIRED)
endif()
find_package(gRPC CONFIG REQUIRED)
find_package(Threads REQUIRED)

cmake_path(SET protos NORMALIZE "${CMAKE_CURRENT_SOURCE_DIR}/../../protos")
set(stubs "${CMAKE_CURRENT_BINARY_DIR}/stubs")
set(proto_files study.proto result.proto service.proto)
set(stub_files study.pb.cc result.pb.cc service.pb.cc service.grpc.pb.cc)
list(TRANSFORM proto_files PREPEND "${protos}/crs/v1/")
list(TRANSFORM stub_files PREPEND "${stubs}/crs/v1/")
file(MAKE_DIRECTORY "${stubs}")
add_custom_command(
  OUTPUT ${stub_files}
  COMMAND protobuf::protoc "--proto_path=${protos}" "--cpp_out=${stubs}" "--grpc_out=${stubs}"
          "--plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>" ${proto_files}
  DEPENDS ${proto_files}
  VERBATIM)

add_library(crs_protocol STATIC ${stub_files})
add_library(crs::protocol ALIAS crs_protocol)
target_include_directories(crs_protocol SYSTEM PUBLIC "${stubs}")
target_link_libraries(crs_protocol PUBLIC gRPC::grpc++ protobuf::libprotobuf)
target_compile_features(crs_protocol PUBLIC cxx_std_17)

add_library(crs_client STATIC src/client.cc src/value.cc)
add_library(crs::client ALIAS crs_client)
target_include_directories(crs_client PUBLIC include)
target_link_libraries(crs_client PRIVATE crs::protocol Threads::Threads)
target_compile_features(crs_client PUBLIC cxx_std_17)
set_target_properties(crs_protocol crs_client PROPERTIES POSITION_INDEPENDENT_CODE ON)
# A simulator's -ffast-math would remove the check for NaN.
target_compile_options(crs_client PRIVATE
  "$<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-Wall;-Wextra;-fno-fast-math>")

option(CRS_BUILD_EXAMPLE "Build the example" ${PROJECT_IS_TOP_LEVEL})
if(CRS_BUILD_EXAMPLE)
  add_executable(statins example/statins.cc)
  target_link_libraries(statins PRIVATE crs::client)
endif()
