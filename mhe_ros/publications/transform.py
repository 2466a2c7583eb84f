"""`type: tf`: the pose as a transform on /tf."""

from dataclasses import dataclass
from typing import Any

from mhe_ros.document.section import Section
from mhe_ros.publications.base import (
    Content,
    Estimated,
    Names,
    Publication,
    header,
)
from mhe_ros.publications.geometry import (
    parse_frames,
    parse_pose,
    pose_of,
    vector,
)


@dataclass(frozen=True)
class Transform(Publication):
    message_type = "tf2_msgs/msg/TFMessage"
    shares_its_topic = True

    frame: str = ""
    child_frame: str = ""
    time_offset: int = 0  # nanoseconds that its stamps are ahead

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Transform":
        pose = parse_pose(entry, names)
        frames = parse_frames(entry, frame="odom", child_frame="base_link", via="")
        return cls("/tf", pose, time_offset=round(1e9 * entry.number("time_offset", 0.0)), **frames)

    def content(self, estimate: Estimated, stamp: int) -> Content:
        stamped = header(stamp + self.time_offset, self.frame)
        return transform_content(stamped, self.child_frame, *pose_of(self.pose, estimate))


def transform_content(stamped: Content, child: str, position: Any, rotation: Any) -> Content:
    transform = {"translation": vector(position), "rotation": vector(rotation)}
    return {"transforms": [{"header": stamped, "child_frame_id": child, "transform": transform}]}
