"""`type: navsatfix`: a position from the datum, as latitude, longitude and altitude."""

from dataclasses import dataclass

from mhe_ros.document.section import Section
from mhe_ros.geodesy import to_geodetic
from mhe_ros.publications.base import (
    Content,
    Estimated,
    Names,
    Publication,
    header,
    required_topic,
)
from mhe_ros.publications.geometry import add_vector, covariance_of, parse_frames, values_of
from mhe_ros.rotations import from_euler, matrix_of

_NO_FIX, _FIX, _COVARIANCE_IS_KNOWN = -1, 0, 3


@dataclass(frozen=True)
class NavSatFix(Publication):
    message_type = "sensor_msgs/msg/NavSatFix"

    frame: str = ""

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "NavSatFix":
        topic, pose = required_topic(entry), dict[str, str]()
        entry.require("position", "the name of an estimated vector of east, north and up")
        add_vector(entry, "position", names, pose)
        if not names.has_datum:
            entry.fault("type", "a fix needs a `datum`, or a source that is `geodetic`")
        return cls(topic, pose, **parse_frames(entry, frame="base_link"))

    def content(self, estimate: Estimated, stamp: int) -> Content:
        if estimate.datum is None:
            return {"header": header(stamp, self.frame), "status": {"status": _NO_FIX}}
        place = to_geodetic(values_of(self.pose, estimate)[:3], estimate.datum)
        to_east = matrix_of(from_euler(0, 0, estimate.datum.yaw))
        covariance = to_east @ covariance_of(self.pose, estimate)[:3, :3] @ to_east.T
        return {
            "header": header(stamp, self.frame),
            "status": {"status": _FIX},
            **dict(zip(("latitude", "longitude", "altitude"), place, strict=True)),
            "position_covariance": covariance.ravel(),
            "position_covariance_type": _COVARIANCE_IS_KNOWN,
        }
