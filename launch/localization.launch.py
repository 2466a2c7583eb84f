"""In place of robot_localization: ros2 launch mhe_ros localization.launch.py params_file:=EKF.yaml

Each filter of the file gets a node, with its name and namespace.
"""

from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mhe_ros.importing.parameter_file import chosen_filter, nodes_of


def filters(context: Any) -> list[Node]:
    file, name, namespace, sim_time = (
        LaunchConfiguration(key).perform(context)
        for key in ("params_file", "node", "namespace", "use_sim_time")
    )
    path = Path(file).expanduser().absolute()
    nodes = nodes_of(path)
    actions = []
    for node in [chosen_filter(path, nodes, name)] if name else [n for n in nodes if n.is_filter]:
        own_namespace, _, own_name = node.name.rpartition("/")
        is_simulated = (sim_time or str(node.parameters.get("use_sim_time"))).lower() == "true"
        parameters = {
            "params_file": ParameterValue(str(path), value_type=str),
            "filter": ParameterValue(node.name, value_type=str),
            "use_sim_time": is_simulated,
        }
        actions.append(
            Node(
                package="mhe_ros",
                executable="estimator",
                name=own_name,
                namespace=namespace or own_namespace or None,
                parameters=[parameters],
                output="screen",
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("params_file", description="robot_localization's parameter file"),
        DeclareLaunchArgument("node", default_value="", description="One of its filters; else all"),
        DeclareLaunchArgument("namespace", default_value="", description="In place of the file's"),
        DeclareLaunchArgument(
            "use_sim_time", default_value="", description="In place of the file's"
        ),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=filters)])
