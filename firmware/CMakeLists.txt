cmake_minimum_required(VERSION 3.13)
project(hamlink VERSION 2.0.0 LANGUAGES C)

option(HAMLINK_LAYERS "Let an FEC-only sender make layered frames" ON)

file(GLOB hamlink_sources CONFIGURE_DEPENDS src/*.c)
add_library(hamlink ${hamlink_sources})
add_library(hamlink::hamlink ALIAS hamlink)
target_include_directories(hamlink PUBLIC src)
target_compile_features(hamlink PRIVATE c_std_99)
target_compile_definitions(hamlink PUBLIC HAMLINK_LAYERS=$<BOOL:${HAMLINK_LAYERS}>)

if(UNIX AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
    add_executable(hamlink_echo examples/posix/echo.c)
    target_link_libraries(hamlink_echo PRIVATE hamlink)
endif()
