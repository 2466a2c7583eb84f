"""`type: pose`: a pose with its covariance."""

from dataclasses import dataclass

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
    pose_content,
)


@dataclass(frozen=True)
class Pose(Publication):
    message_type = "geometry_msgs/msg/PoseWithCovarianceStamped"

    frame: str = ""

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Pose":
        topic, pose = required_topic(entry), parse_pose(entry, names)
        return cls(topic, pose, **parse_frames(entry, frame="odom"))

    def content(self, estimate: Estimated, stamp: int) -> Content:
        return {"header": header(stamp, self.frame), "pose": pose_content(self.pose, estimate)}
