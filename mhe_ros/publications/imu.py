"""`type: imu`: an orientation with its covariance, as attitude filters publish it."""

from dataclasses import dataclass

import numpy as np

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
    ORIENTATION,
    add_vector,
    covariance_of,
    parse_frames,
    pose_of,
    vector,
)

_NO_READING = np.array([-1.0] + [0.0] * 8)


@dataclass(frozen=True)
class Imu(Publication):
    message_type = "sensor_msgs/msg/Imu"

    frame: str = ""

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Imu":
        topic, pose = required_topic(entry), dict[str, str]()
        entry.require(ORIENTATION, "the name of an estimated rotation")
        pose[ORIENTATION] = add_vector(entry, ORIENTATION, names, pose, first=3, is_rotation=True)
        return cls(topic, pose, **parse_frames(entry, frame="imu_link"))

    def content(self, estimate: Estimated, stamp: int) -> Content:
        return {
            "header": header(stamp, self.frame),
            "orientation": vector(pose_of(self.pose, estimate)[1]),
            "orientation_covariance": covariance_of(self.pose, estimate)[3:, 3:].ravel(),
            "angular_velocity_covariance": _NO_READING,
            "linear_acceleration_covariance": _NO_READING,
        }
