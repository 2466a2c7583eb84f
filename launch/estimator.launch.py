"""The estimator on your own system: ros2 launch mhe_ros estimator.launch.py config:=FILE"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("config", description="The YAML file, or a shipped one's name"),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("namespace", default_value="", description="Of the node"),
        DeclareLaunchArgument("checkpoint", default_value="", description="To resume and save"),
        DeclareLaunchArgument(
            "checkpoint_period", default_value="0.0", description="Seconds between saves; 0 is off"
        ),
        DeclareLaunchArgument(
            "autostart", default_value="true", description="False waits for a lifecycle manager"
        ),
    ]
    # With its type stated, a file name is never read as YAML.
    types = {"config": str, "use_sim_time": bool, "checkpoint": str, "checkpoint_period": float}
    types["autostart"] = bool
    parameters = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in types.items()
    }
    estimator = Node(
        package="mhe_ros",
        executable="estimator",
        name="mhe",
        namespace=LaunchConfiguration("namespace"),
        parameters=[parameters],
        output="screen",
    )
    return LaunchDescription([*arguments, estimator])
