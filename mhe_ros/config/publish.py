"""The `publish` section: which estimates go into which standard messages."""

import re
from collections.abc import Sequence

from mhe_ros.config.records import Publication
from mhe_ros.config.section import Section

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
JOINT_FIELDS = ("position", "velocity", "effort")
KINDS = ("odometry", "pose", "joint_state", "float64", "tf")
_TOPIC = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*\Z", re.ASCII)


def parse_topic(entry: Section) -> str | None:
    topic = entry.text("topic")
    if topic is not None and not _TOPIC.match(topic):
        entry.fault("topic", f"'{topic}' is no ROS topic name; use letters, digits, _ and /")
    return topic


def parse_publish(top: Section, names: Sequence[str]) -> list[Publication]:
    """`names` are the estimated quantities."""
    publications = []
    for entry in top.sections("publish", "[{type: float64, topic: level, value: level}]"):
        entry.require("type", "one of " + ", ".join(KINDS))
        if kind := entry.choice("type", KINDS, ""):
            publications.append(_publication(entry, kind, names))
        else:
            entry.allow(entry.data)
    topics = [p.topic for p in publications if p.kind != "tf" and p.topic]
    for topic in {topic for topic in topics if topics.count(topic) > 1}:
        top.fault("publish", f"the topic {topic} is used twice")
    return publications


def _publication(entry: Section, kind: str, names: Sequence[str]) -> Publication:
    if kind != "tf":
        entry.require("topic", "the topic to publish on")
    topic = "/tf" if kind == "tf" else parse_topic(entry) or ""
    if kind == "float64":
        entry.require("value", "the name of an estimated quantity")
        return Publication(kind, topic, value=entry.choice("value", names, ""))
    if kind == "joint_state":
        entry.require("joints", "{JOINT: {position: NAME, velocity: NAME}}")
        section = entry.section("joints")
        joints = {str(j): _slots(section.section(j), JOINT_FIELDS, names) for j in section.data}
        if len({frozenset(slots) for slots in joints.values()}) > 1:
            entry.fault("joints", "a JointState needs the same fields for every joint")
        return Publication(kind, topic, joints=joints)
    if not (kind == "odometry" and entry.has("twist")):
        entry.require("pose", "{x: NAME, y: NAME, yaw: NAME}")
    publication = Publication(
        kind,
        topic,
        frame=_frame(entry, "frame") or "odom",
        child_frame=_frame(entry, "child_frame") or "base_link" if kind != "pose" else "",
        via=_frame(entry, "via") if kind == "tf" else "",
        pose=_slots(entry.section("pose"), AXES, names),
        twist=_slots(entry.section("twist"), AXES, names) if kind == "odometry" else {},
    )
    frames = [f for f in (publication.frame, publication.child_frame, publication.via) if f]
    if len(set(frames)) < len(frames):
        entry.fault("frame", f"the frames must differ, and are {', '.join(frames)}")
    return publication


def _frame(entry: Section, key: str) -> str:
    frame = entry.text(key) or ""
    if frame.startswith("/"):
        entry.fault(key, "tf2 takes frame names without a leading /")
    return frame


def _slots(section: Section, keys: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    return {key: section.choice(key, names, "") for key in keys if section.has(key)}
