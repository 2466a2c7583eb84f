<?xml version="1.0"?>
<package format="3">
  <name>mhe_ros</name>
  <version>0.2.0</version>
  <description>Real-time moving horizon estimation from a CasADi model and one YAML file.</description>
  <maintainer email="maintainers@mhe-ros.invalid">The mhe_ros developers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>std_msgs</depend>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>

  <exec_depend version_gte="3.6.5">casadi-pip</exec_depend>
  <exec_depend version_gte="3.4">python3-bokeh-pip</exec_depend>
  <exec_depend version_gte="1.3">python3-joblib</exec_depend>
  <exec_depend version_gte="3.6">python3-matplotlib</exec_depend>
  <exec_depend version_gte="0.61" version_lt="0.69">python3-numba</exec_depend>
  <exec_depend version_gte="1.26">python3-numpy</exec_depend>
  <exec_depend version_gte="3.9.15">python3-orjson</exec_depend>
  <exec_depend version_gte="14">python3-pyarrow-pip</exec_depend>
  <exec_depend version_gte="3.1">python3-pymap3d</exec_depend>
  <exec_depend version_gte="0.11.7" version_lt="0.12">python3-rosbags-pip</exec_depend>
  <exec_depend version_gte="0.17.16">python3-ruamel.yaml</exec_depend>
  <exec_depend version_gte="1.11.1">python3-scipy</exec_depend>
  <exec_depend version_gte="3.1">python3-threadpoolctl</exec_depend>
  <exec_depend version_gte="4.60">python3-tqdm</exec_depend>
  <exec_depend version_gte="6.0">python3-yaml</exec_depend>

  <test_depend>ament_cmake_pytest</test_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend version_gte="7">python3-pytest</test_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
