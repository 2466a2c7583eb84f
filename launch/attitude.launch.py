"""Attitude from an IMU: ros2 launch mhe_ros attitude.launch.py imu:=TOPIC mag:=TOPIC"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("imu", default_value="imu/data_raw", description="sensor_msgs/Imu"),
        DeclareLaunchArgument(
            "mag", default_value="imu/mag", description="sensor_msgs/MagneticField, if there is one"
        ),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("namespace", default_value="", description="Of the node"),
    ]
    is_simulated = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    estimator = Node(
        package="mhe_ros",
        executable="estimator",
        name="mhe",
        namespace=LaunchConfiguration("namespace"),
        parameters=[{"config": "attitude", "use_sim_time": is_simulated}],
        remappings=[
            ("imu/data_raw", LaunchConfiguration("imu")),
            ("imu/mag", LaunchConfiguration("mag")),
        ],
        output="screen",
    )
    return LaunchDescription([*arguments, estimator])
