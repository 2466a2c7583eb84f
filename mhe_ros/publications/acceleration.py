"""`type: accel`: an acceleration with its covariance."""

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
from mhe_ros.publications.geometry import parse_frames, parse_twist, twist_content


@dataclass(frozen=True)
class Acceleration(Publication):
    message_type = "geometry_msgs/msg/AccelWithCovarianceStamped"

    frame: str = ""
    slots: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Acceleration":
        entry.require("accel", "{linear: NAME}, or names by axis")
        topic, slots = required_topic(entry), parse_twist(entry, names, {}, "accel")
        return cls(topic, slots=slots, frame=parse_frames(entry, frame="base_link")["frame"])

    def content(self, estimate: Estimated, stamp: int) -> Content:
        parts = twist_content(self.slots, estimate, {})
        accel = {"accel": parts["twist"], "covariance": parts["covariance"]}
        return {"header": header(stamp, self.frame), "accel": accel}
