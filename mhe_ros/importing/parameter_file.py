"""The nodes of a ROS parameter file, in the form of ROS 2 or the flat one of ROS 1."""

import fnmatch
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mhe_ros.document.yaml_file import Located, read_yaml
from mhe_ros.errors import ConfigError, suggest

SENSOR = re.compile(r"(odom|imu|pose|twist)(\d+)")
_OF_NAVSAT = {
    "magnetic_declination_radians",
    "yaw_offset",
    "zero_altitude",
    "wait_for_datum",
    "datum",
}
_UNNAMED = "ekf_filter_node"


class Node(NamedTuple):
    name: str  # with its namespace, and a leading /
    parameters: Located

    @property
    def is_filter(self) -> bool:
        return any(SENSOR.fullmatch(str(key)) for key in self.parameters)

    @property
    def is_navsat(self) -> bool:
        return not self.is_filter and (
            "navsat" in self.name or bool(_OF_NAVSAT & self.parameters.keys())
        )

    @property
    def is_global(self) -> bool:
        """Whether it is a `map` filter."""
        own = self.parameters
        return own.get("world_frame") == own.get("map_frame", "map")


def nodes_of(path: Path) -> list[Node]:
    """Each has the parameters of the wildcards that match it, under its own."""
    data = read_yaml(path)
    sections = list(_sections(data, "")) if isinstance(data, Mapping) else []
    nodes = [
        Node(name, _merged(name, sections))
        for name, _ in sections
        if "*" not in name.rpartition("/")[2]
    ]
    if not any(node.is_filter for node in nodes):
        wildcards = [name for name, _ in sections if name.endswith("*")]
        nodes += [Node(f"/{_UNNAMED}", _merged(name, sections)) for name in wildcards[-1:]]
    if not any(node.is_filter for node in nodes):
        raise ConfigError(
            f"{path} has no filter of robot_localization: "
            "none names a sensor, such as odom0 or imu0"
        )
    return [Node(re.sub(r"/\*+", "", node.name), node.parameters) for node in nodes]


def chosen_filter(path: Path, nodes: list[Node], name: str | None) -> Node:
    filters = [node for node in nodes if node.is_filter]
    names = [node.name.lstrip("/") for node in filters]
    if name is not None:
        wanted = "/" + name.lstrip("/")
        filters = [n for n in filters if n.name == wanted] or [
            n for n in filters if n.name.endswith(wanted)
        ]
        if not filters:
            raise ConfigError(f"{path} has no filter '{name}'; {suggest(name, names)}")
    if len(filters) > 1:
        raise ConfigError(f"{path} has several filters: {', '.join(names)}. Pick one with --node")
    return filters[0]


def _sections(data: Mapping[Any, Any], name: str) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    if isinstance(own := data.get("ros__parameters"), Mapping):
        yield name or f"/{_UNNAMED}", own
    elif any(not isinstance(value, Mapping) for value in data.values()):
        yield name or f"/{_UNNAMED}", data
        return
    for key, value in data.items():
        if key != "ros__parameters" and isinstance(value, Mapping):
            yield from _sections(value, f"{name}/{str(key).strip('/')}")


def _merged(name: str, sections: list[tuple[str, Mapping[Any, Any]]]) -> Located:
    merged = Located()
    for pattern, own in sorted(sections, key=lambda section: section[0] == name):
        if fnmatch.fnmatchcase(name, pattern) or fnmatch.fnmatchcase(
            name, pattern.replace("/**", "")
        ):
            merged.update(own)
            merged.lines |= getattr(own, "lines", {})
    return merged
