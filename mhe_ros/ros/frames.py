"""map → odom, as REP 105 asks of a localiser: the estimate, less the odometry's own pose."""

import bisect
import math
from collections import deque
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mhe_ros.estimator.results import Estimate
from mhe_ros.publications.base import Content, header
from mhe_ros.publications.geometry import pose_of
from mhe_ros.publications.transform import Transform, transform_content
from mhe_ros.ros.wire_types import message_class
from mhe_ros.rotations import inverse, matrix_of, product, quaternion_of, vector_of

_KEPT = 2000
# In nanoseconds. Odometry is carried on in a straight line for this long at most.
_FURTHEST = 500_000_000


class OdometryFrame:
    """Follows `via` → `child_frame` on /tf, which must be one transform."""

    def __init__(self, node: Any, publication: Transform) -> None:
        self._node, self._publication = node, publication
        self._poses: deque[tuple[int, list[float], list[float]]] = deque(maxlen=_KEPT)
        qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        kind = message_class(Transform.message_type)
        self._subscription = node.create_subscription(kind, "/tf", self._on_transforms, qos)
        self.lack = (
            f"/tf has no recent transform from {publication.via} to {publication.child_frame}, so "
            f"the one from {publication.frame} to {publication.via} is not published"
        )

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def correction(self, estimate: Estimate, stamp: int) -> Content | None:
        poses = self._poses
        if not poses or not poses[0][0] - _FURTHEST <= stamp <= poses[-1][0] + _FURTHEST:
            return None
        after = min(max(bisect.bisect(poses, stamp, key=lambda pose: pose[0]), 1), len(poses) - 1)
        (start, here, first), (end, there, second) = poses[after - 1], poses[after]
        share = (
            (stamp - start) / max(end - start, 1) if abs(stamp - end) < 10 * (end - start) else 1
        )
        turn = vector_of(product(inverse(first), second))
        odometry = product(first, quaternion_of([share * part for part in turn]))
        position, quaternion = pose_of(self._publication.pose, estimate)
        rotation = product(quaternion, inverse(odometry))
        offset = position - matrix_of(rotation) @ (here + share * np.subtract(there, here))
        stamped = header(stamp + self._publication.time_offset, self._publication.frame)
        return transform_content(stamped, self._publication.via, offset, rotation)

    def _on_transforms(self, message: Any) -> None:
        wanted = self._publication.via, self._publication.child_frame
        for entry in message.transforms:
            if (entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")) != wanted:
                continue
            stamp = entry.header.stamp.sec * 10**9 + entry.header.stamp.nanosec
            position = [getattr(entry.transform.translation, axis) for axis in "xyz"]
            rotation = [getattr(entry.transform.rotation, axis) for axis in "xyzw"]
            if not (sum(map(abs, position)) < 1e50 and 0.5 < sum(map(abs, rotation)) < 3):
                continue
            if self._poses and stamp < self._poses[-1][0] - _FURTHEST:
                self._poses.clear()
            if not self._poses or stamp > self._poses[-1][0]:
                self._poses.append((stamp, position, [v / math.hypot(*rotation) for v in rotation]))
