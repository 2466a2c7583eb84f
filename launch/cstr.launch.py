"""A simulated Hicks-Ray reactor and its estimator: ros2 launch mhe_ros cstr.launch.py"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    config = PathJoinSubstitution([FindPackageShare("mhe_ros"), "config", "cstr.yaml"])
    rate = ParameterValue(LaunchConfiguration("rate"), value_type=float)
    listeners = ParameterValue(LaunchConfiguration("listeners"), value_type=int)
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="20.0", description="Samples per second"),
            DeclareLaunchArgument(
                "listeners", default_value="0", description="Subscribers of `truth` to wait for"
            ),
            Node(
                package="mhe_ros",
                executable="estimator",
                name="mhe",
                parameters=[{"config": ParameterValue(config, value_type=str)}],
                output="screen",
            ),
            Node(
                package="mhe_ros",
                executable="plant",
                name="plant",
                parameters=[{"rate": rate, "listeners": listeners}],
                output="screen",
            ),
        ]
    )
