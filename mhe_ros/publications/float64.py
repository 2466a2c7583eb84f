"""`type: float64`: one estimated quantity."""

from dataclasses import dataclass

from mhe_ros.document.section import Section
from mhe_ros.publications.base import (
    Content,
    Estimated,
    Names,
    Publication,
    required_topic,
)


@dataclass(frozen=True)
class Float64(Publication):
    message_type = "std_msgs/msg/Float64"

    value: str = ""

    @classmethod
    def parse(cls, entry: Section, names: Names) -> "Float64":
        topic = required_topic(entry)
        entry.require("value", "the name of an estimated quantity")
        return cls(topic, value=entry.choice("value", names.scalars, ""))

    def content(self, estimate: Estimated, stamp: int) -> Content:
        return {"data": estimate[self.value]}
