"""The `publish` section. A new kind of message is registered here."""

from mhe_ros.document.section import Section
from mhe_ros.publications.acceleration import Acceleration
from mhe_ros.publications.base import Names, Publication
from mhe_ros.publications.float64 import Float64
from mhe_ros.publications.imu import Imu
from mhe_ros.publications.joint_state import JointState
from mhe_ros.publications.navsatfix import NavSatFix
from mhe_ros.publications.odometry import Odometry
from mhe_ros.publications.pose import Pose
from mhe_ros.publications.transform import Transform

KINDS: dict[str, type[Publication]] = {
    "odometry": Odometry,
    "pose": Pose,
    "joint_state": JointState,
    "float64": Float64,
    "tf": Transform,
    "accel": Acceleration,
    "imu": Imu,
    "navsatfix": NavSatFix,
}


def parse_publish(top: Section, names: Names) -> list[Publication]:
    publications = []
    for entry in top.sections("publish", "[{type: float64, topic: level, value: level}]"):
        entry.require("type", "one of " + ", ".join(KINDS))
        if kind := entry.choice("type", list(KINDS), ""):
            publications.append(KINDS[kind].parse(entry, names))
        else:
            entry.allow(entry.data)
    topics = [p.topic for p in publications if p.topic and not p.shares_its_topic]
    for topic in {topic for topic in topics if topics.count(topic) > 1}:
        top.fault("publish", f"the topic {topic} is used twice")
    return publications
