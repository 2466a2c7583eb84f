"""Inertial navigation: ros2 launch mhe_ros inertial.launch.py imu:=TOPIC fix:=TOPIC"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("imu", default_value="imu/data", description="sensor_msgs/Imu"),
        DeclareLaunchArgument("fix", default_value="fix", description="sensor_msgs/NavSatFix"),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("namespace", default_value="", description="Of the node"),
    ]
    is_simulated = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    estimator = Node(
        package="mhe_ros",
        executable="estimator",
        name="mhe",
        namespace=LaunchConfiguration("namespace"),
        parameters=[{"config": "inertial", "use_sim_time": is_simulated}],
        remappings=[("imu/data", LaunchConfiguration("imu")), ("fix", LaunchConfiguration("fix"))],
        output="screen",
    )
    return LaunchDescription([*arguments, estimator])
