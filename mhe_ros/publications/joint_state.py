"""`type: joint_state`: positions, velocities and efforts by joint."""

from dataclasses import dataclass, field

import numpy as np

from mhe_ros.document.section import Section
from mhe_ros.publications.base import (
    Content,
    Estimated,
    Names,
    Publication,
    header,
    parse_slots,
    required_topic,
)

_FIELDS = ("position", "velocity", "effort")


@dataclass(frozen=True)
class JointState(Publication):
    message_type = "sensor_msgs/msg/JointState"

    joints: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "JointState":
        topic = required_topic(entry)
        entry.require("joints", "{JOINT: {position: NAME, velocity: NAME}}")
        section = entry.section("joints")
        joints = {str(j): parse_slots(section.section(j), _FIELDS, names) for j in section.data}
        if len({frozenset(slots) for slots in joints.values()}) > 1:
            entry.fault("joints", "a JointState needs the same fields for every joint")
        return cls(topic, joints=joints)

    def content(self, estimate: Estimated, stamp: int) -> Content:
        joints = self.joints.values()
        arrays = {key: np.array([estimate[j[key]] for j in joints if key in j]) for key in _FIELDS}
        return {"header": header(stamp), "name": list(self.joints), **arrays}
