"""The tree of /tf_static, and the pose of one of its frames in another."""

import math
from typing import Any

from mhe_ros.config.mounts import Mount
from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.rotations import inverse, matrix_of, product

TF_STATIC, TF_TYPE = "/tf_static", "tf2_msgs/msg/TFMessage"
_MOST_FRAMES = 10_000


class NoTransform(DataError):
    """It may still come."""


def needs_static_frames(config: Config) -> bool:
    return any(s.source.placing and not s.source.placing.mount for s in config.signals)


class StaticFrames:
    def __init__(self, body: str) -> None:
        self._body = body
        self._parents: dict[str, tuple[str, Mount]] = {}
        self._found: dict[str, Mount] = {}
        self.changes = 0

    def add(self, message: Any) -> None:
        """A TFMessage. What is no pose is passed over."""
        for entry in message.transforms:
            xyz = tuple(float(getattr(entry.transform.translation, axis)) for axis in "xyz")
            turn = [float(getattr(entry.transform.rotation, axis)) for axis in "xyzw"]
            is_pose = sum(map(abs, xyz)) < 1e9 and 0.5 < (length := math.hypot(*turn)) < 2
            if is_pose and len(self._parents) < _MOST_FRAMES:
                pose = Mount(xyz, tuple(part / length for part in turn))
                parent = entry.header.frame_id.lstrip("/")
                self._parents[entry.child_frame_id.lstrip("/")] = parent, pose
        self._found, self.changes = {}, self.changes + 1

    def mount_of(self, frame: str) -> Mount:
        """In the body's frame. A message that names no frame is in that."""
        if frame not in self._found:
            sensor, body = (
                self._ancestors(frame.lstrip("/") or self._body),
                self._ancestors(self._body),
            )
            if (shared := next((name for name in sensor if name in body), None)) is None:
                raise NoTransform(
                    f"{TF_STATIC} has no transform from {self._body} to {frame:.80}. Publish "
                    "one, or give the source `mount: {xyz: […], rpy: […]}`"
                )
            self._found[frame] = composed(_inverted(body[shared]), sensor[shared])
        return self._found[frame]

    def _ancestors(self, frame: str) -> dict[str, Mount]:
        """The frame's pose in itself, and in each one above it."""
        poses = {frame: Mount()}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, pose = self._parents[frame]
            poses[parent], frame = composed(pose, poses[frame]), parent
        return poses


def composed(outer: Mount, inner: Mount) -> Mount:
    xyz = outer.xyz + matrix_of(outer.quaternion) @ inner.xyz
    return Mount(tuple(xyz.tolist()), tuple(product(outer.quaternion, inner.quaternion)))


def _inverted(pose: Mount) -> Mount:
    back = inverse(pose.quaternion)
    return Mount(tuple((-matrix_of(back) @ pose.xyz).tolist()), tuple(back))
