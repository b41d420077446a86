cmake_minimum_required(VERSION 3.20)
project(stmpc_ros C CXX)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)

# ROS 2 wheels from PyPI name include folders of the machine that built them, and CMake refuses
# an imported folder that does not exist. rosidl adds this machine's own folders anyway.
set(imported builtin_interfaces::builtin_interfaces__rosidl_generator_py)
if(TARGET ${imported})
  get_target_property(folders ${imported} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    foreach(folder IN LISTS folders)
      if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
        list(REMOVE_ITEM folders "${folder}")
      endif()
    endforeach()
    set_property(TARGET ${imported} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
  endif()
endif()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/BaseContacts.msg
  msg/BaseDescription.msg
  msg/BoundExcess.msg
  msg/ControlPacket.msg
  msg/Estimate.msg
  msg/Itinerary.msg
  msg/Order.msg
  msg/OrderReceipt.msg
  msg/PlantState.msg
  msg/PlantTrace.msg
  msg/QueueNotice.msg
  msg/ReferenceTrace.msg
  msg/ReportRequest.msg
  msg/RobotStatus.msg
  msg/Sketch.msg
  DEPENDENCIES builtin_interfaces
)

# rosidl has already called ament_python_install_package for this name, and a second call is an
# error, so the sources are laid over its package. Its empty __init__.py is replaced as well:
# install() compares only times, and could take that one for up to date.
configure_file(${PROJECT_NAME}/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION "${python_dir}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

foreach(folder config launch rviz)
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${folder}")
    install(DIRECTORY ${folder} DESTINATION share/${PROJECT_NAME}
      PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  endif()
endforeach()

set(STMPC_PYTHON "${Python3_EXECUTABLE}" CACHE STRING
  "Interpreter of the installed executables; the shell expands it when they start")

function(install_executable name module arguments destination)
  configure_file(cmake/executable.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
      GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION ${destination})
endfunction()

foreach(node controller plant recorder driver watchdog base plant_driver)
  install_executable(${node} stmpc_ros.nodes.main "\"${node}\"" lib/${PROJECT_NAME})
endforeach()
install_executable(stmpc stmpc_ros.cli "" lib/${PROJECT_NAME})
install_executable(stmpc stmpc_ros.cli "" bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
