"""`type: odometry`: a pose and a twist, with their covariances."""

from dataclasses import dataclass, field

from mhe_ros.document.section import Section
from mhe_ros.publications.base import (
    Content,
    Estimated,
    Names,
    Publication,
    header,
    required_topic,
)
from mhe_ros.publications.geometry import (
    parse_frames,
    parse_pose,
    parse_twist,
    pose_content,
    twist_content,
)


@dataclass(frozen=True)
class Odometry(Publication):
    message_type = "nav_msgs/msg/Odometry"

    frame: str = ""
    child_frame: str = ""
    twist: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Odometry":
        topic, pose = required_topic(entry), parse_pose(entry, names, not entry.has("twist"))
        frames = parse_frames(entry, frame="odom", child_frame="base_link")
        return cls(topic, pose, twist=parse_twist(entry, names, pose), **frames)

    def content(self, estimate: Estimated, stamp: int) -> Content:
        return {
            "header": header(stamp, self.frame),
            "child_frame_id": self.child_frame,
            "pose": pose_content(self.pose, estimate),
            "twist": twist_content(self.twist, estimate, self.pose),
        }
