"""What every standard message has: its topic, and a way to fill it from an estimate."""

import abc
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

from mhe_ros.declaration.groups import Group
from mhe_ros.document.section import Section
from mhe_ros.geodesy import Datum
from mhe_ros.jit.views import Matrix, Vector

# A message as nested dicts of field names, with only the fields that are not zero. The node and
# the writer of bags each turn that into their own types.
Content = dict[str, Any]
_TOPIC = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*\Z", re.ASCII)


class Estimated(Protocol):
    """The part of an estimate that messages are made of."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def values(self) -> Vector: ...
    @property
    def stds(self) -> Vector: ...
    @property
    def covariance(self) -> Matrix: ...
    @property
    def status(self) -> str: ...
    @property
    def datum(self) -> Datum | None: ...
    def __getitem__(self, name: str) -> Any: ...


class Names(NamedTuple):
    """What a configuration estimates."""

    scalars: Sequence[str]
    groups: Mapping[str, Group]
    has_datum: bool

    def vectors(self, are_rotations: bool = False) -> list[str]:
        groups = self.groups.items()
        return [n for n, g in groups if g.is_rotation == are_rotations and len(g.parts) in (2, 3)]


@dataclass(frozen=True)
class Publication(abc.ABC):
    message_type: ClassVar[str]
    shares_its_topic: ClassVar[bool] = False

    topic: str
    pose: dict[str, str] = field(default_factory=dict)  # from axes to names of estimates
    via: str = ""  # the odometry frame, where only a correction to it is published

    @classmethod
    @abc.abstractmethod
    def parse(cls, entry: Section, names: Names) -> "Publication": ...

    @abc.abstractmethod
    def content(self, estimate: Estimated, stamp: int) -> Content:
        """`stamp` is in nanoseconds."""


def is_topic(name: str) -> bool:
    return bool(_TOPIC.match(name))


def parse_topic(entry: Section) -> str | None:
    topic = entry.text("topic")
    if topic is not None and not is_topic(topic):
        entry.fault("topic", f"'{topic}' is no ROS topic name; use letters, digits, _ and /")
    return topic


def required_topic(entry: Section) -> str:
    entry.require("topic", "the topic to publish on")
    return parse_topic(entry) or ""


def parse_slots(section: Section, keys: Sequence[str], names: Names) -> dict[str, str]:
    return {key: section.choice(key, names.scalars, "") for key in keys if section.has(key)}


def split_stamp(stamp: int) -> tuple[int, int]:
    """Seconds and nanoseconds, within what a header holds."""
    return divmod(min(max(stamp, 0), 2**31 * 10**9 - 1), 10**9)


def header(stamp: int, frame: str = "") -> Content:
    sec, nanosec = split_stamp(stamp)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def estimate_content(estimate: Estimated, stamp: int) -> Content:
    return {
        "header": header(stamp),
        "names": list(estimate.names),
        "values": estimate.values,
        "std": estimate.stds,
        "covariance": estimate.covariance.ravel(),
        "status": estimate.status,
    }
