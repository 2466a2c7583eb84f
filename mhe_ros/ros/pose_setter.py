"""`set_pose`: a pose on a topic overrules the estimate, as RViz's 2D Pose Estimate sends it."""

import logging
import math
from typing import Any

from mhe_ros.config.records import PoseSetting
from mhe_ros.errors import DataError, MheError
from mhe_ros.publications.geometry import AXES, ORIENTATION
from mhe_ros.publications.pose import Pose
from mhe_ros.ros.wire_types import message_class
from mhe_ros.ros.wiring import Wiring
from mhe_ros.rotations import euler_of, from_euler, vector_of

logger = logging.getLogger("mhe_ros")

_LEAST_STD = 1e-3


class PoseSetter:
    def __init__(self, node: Any, wiring: Wiring, setting: PoseSetting) -> None:
        self._node, self._wiring, self._setting = node, wiring, setting
        kind = message_class(Pose.message_type)
        self._subscription = node.create_subscription(kind, setting.topic, self._on_pose, 1)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _on_pose(self, message: Any) -> None:
        frame, ours = message.header.frame_id.lstrip("/"), self._setting.frame
        if frame and ours and frame != ours:
            logger.warning(
                "A pose in '%.80s' is passed over, as the estimate is in '%s'.", frame, ours
            )
            return
        try:
            values, stds = self._values_of(message.pose)
            self._wiring.overrule(lambda estimator: estimator.set_state(values, stds))
            self._wiring.start_relative_poses_anew()
        except MheError as error:
            self._wiring.health.note_error(f"{self._setting.topic}: {error}")

    def _values_of(self, pose: Any) -> tuple[dict[str, float], dict[str, float]]:
        """What is configured as exact stays as it is, such as the height of a flat robot."""
        slots, given = self._setting.pose, pose.pose
        position = [getattr(given.position, axis) for axis in "xyz"]
        quaternion = [getattr(given.orientation, axis) for axis in "xyzw"]
        if not (math.isfinite(sum(position)) and 0.5 < math.hypot(*quaternion) < 2):
            raise DataError("the pose needs a finite position, and a quaternion of length 1")
        config = self._wiring.config
        free = {v.name for v in config.estimated if v.std or v.noise}
        is_free = [slots.get(axis) in free for axis in AXES]
        angles = [angle * has for angle, has in zip(euler_of(quaternion), is_free[3:], strict=True)]
        numbers = position + (vector_of(from_euler(*angles)) if ORIENTATION in slots else angles)
        stds = [max(abs(pose.covariance[7 * i]) ** 0.5, _LEAST_STD) for i in range(6)]
        chosen = [(slots[axis], i) for i, axis in enumerate(AXES) if is_free[i]]
        return {name: numbers[i] for name, i in chosen}, {name: stds[i] for name, i in chosen}
