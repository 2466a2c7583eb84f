cmake_minimum_required(VERSION 3.20)
project(mhe_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/ArrivalCost.msg msg/Estimate.msg msg/Sample.msg msg/Window.msg srv/SetState.srv
  DEPENDENCIES std_msgs
)

include(tools/exportable_headers.cmake)

# The generated interfaces are a Python package of the same name, so ament_python_install_package
# would clash with them. The sources go on top of them.
install(DIRECTORY mhe_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/mhe_ros" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY config/ DESTINATION "${PYTHON_INSTALL_DIR}/mhe_ros/examples")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)
install(PROGRAMS scripts/estimator scripts/plant DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/mhe-ros DESTINATION bin)

option(MHE_ROS_COMPILE "Compile the solver into this user's cache, and not at the first start" ON)
if(MHE_ROS_COMPILE)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  # If that fails, it says why, and the first start tries again.
  install(CODE "execute_process(
    COMMAND \"${Python3_EXECUTABLE}\" -m mhe_ros compile
    WORKING_DIRECTORY \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}\")")
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test TIMEOUT 1800 WORKING_DIRECTORY "${CMAKE_SOURCE_DIR}")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
