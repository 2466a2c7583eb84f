"""A whole vector or orientation out of a message, turned into the body's frame."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.field_path import Step, parse_path
from mhe_ros.config.mounts import ALONG, Mount
from mhe_ros.config.records import Input, Measurement
from mhe_ros.declaration.groups import Group
from mhe_ros.errors import DataError
from mhe_ros.rotations import euler_of, inverse, matrix_of, product, quaternion_of, vector_of
from mhe_ros.stream.fields import field_names, follow, is_array, number_at
from mhe_ros.stream.static_frames import StaticFrames
from mhe_ros.stream.tap import spread_path, value_paths

logger = logging.getLogger("mhe_ros")

_GRAVITY, _LEVEL = 9.80665, Mount().quaternion
_XYZ, _NOTHING = Group("", tuple("xyz")), [math.nan] * 3
_Pose = tuple[float, NDArray[Any], list[float], list[float]]  # time, position, turn, variances


class PlacedTap:
    def __init__(
        self, signal: Input | Measurement, example: Any, frames: StaticFrames, topic: str
    ) -> None:
        source = signal.source
        assert source.placing and source.group
        self._placing, self._frames, self._topic = source.placing, frames, topic
        self._is_rotation, self._is_fix = source.group.is_rotation, source.is_geodetic
        self._path = path = parse_path(source.field or "data")
        self._is_turn = not self._is_fix and "w" in field_names(follow(example, path))
        self._is_pose = self._is_turn or path[-1].field == "position"
        self._has_child = hasattr(example, "child_frame_id")
        self._is_in_world = self._is_pose and any(step.field == "pose" for step in path)
        if not (self._is_fix or "field" in source.of_whole):
            raise DataError("its `field` must be that of the whole vector, as it is turned")
        if not self._is_pose and (self._placing.is_relative or self._placing.is_differential):
            raise DataError("`relative` and `differential` are for a position or an orientation")
        parts = [replace(source, group=_XYZ, index=i) for i in range(3)]
        self._paths = [value_paths(part, example)[0] for part in parts]
        if self._is_fix:
            self._paths = [(Step(name, None),) for name in ("latitude", "longitude", "altitude")]
        self._spreads = [spread_path(part, example) for part in parts]
        self._is_variance = bool(source.variance_field)
        self._mount: Mount | None = None
        self._matrix, self._is_read = np.eye(3), list(self._placing.used)
        self._first: _Pose | None = None  # or the last one, if it is differential
        self._has_warned = False

    def forget(self) -> None:
        self._first = None

    def read(self, message: Any, t: float) -> tuple[list[float], list[float], Sequence[float]]:
        """The values and the stds by axis of the body, and the lever arm. NaN is none."""
        mount, variances = self._mount_for(message), self._variances(message)
        if self._is_pose:
            values, variances = self._of_pose(message, t, mount, variances)
        else:
            values = [number_at(message, path) for path in self._paths]
            if self._placing.is_without_gravity:
                up = matrix_of(_quaternion(getattr(message, "orientation", None)) or _LEVEL)[2]
                is_known = getattr(message, "orientation_covariance", [-1])[0] != -1
                values = (values - _GRAVITY * (up if is_known else self._matrix[2])).tolist()
            if not self._is_fix and mount.quaternion != _LEVEL:
                values = _turned(self._matrix, values)
                variances = self._turned_variances(message, variances)
        if not self._is_fix:
            values = [
                v if is_read else math.nan for v, is_read in zip(values, self._is_read, strict=True)
            ]
        return values, [math.sqrt(v) if v > 0 else math.nan for v in variances], mount.xyz

    def places_in(self, mirror: Any, axis: int) -> tuple[Any, Any] | None:
        """As `Tap.places_in`, for messages in the frames of the last one."""
        is_level = self._mount is not None and self._mount.quaternion == _LEVEL
        is_changed = self._is_pose or self._is_fix or self._placing.is_without_gravity
        spread = self._spreads[axis]
        if is_changed or not is_level or (spread and not self._is_variance):
            raise TypeError
        if not self._is_read[axis]:
            return None
        return follow(mirror, self._paths[axis]), spread and follow(mirror, spread)

    @property
    def lever_arm(self) -> Sequence[float]:
        """That of the last message."""
        return (self._mount or Mount()).xyz

    def _mount_for(self, message: Any) -> Mount:
        mount, frame = (
            self._placing.mount,
            getattr(getattr(message, "header", None), "frame_id", ""),
        )
        if self._is_in_world and self._placing.frame not in (
            "",
            frame.lstrip("/") or self._placing.frame,
        ):
            self._warn_of(frame)
        if mount is None:
            own = "" if self._is_in_world else frame
            mount = self._frames.mount_of(message.child_frame_id if self._has_child else own)
        if mount is not self._mount:
            self._mount, self._matrix = mount, matrix_of(mount.quaternion)
            if not (self._is_pose or self._is_fix):
                self._is_read = (np.abs(self._matrix) @ self._placing.used > ALONG).tolist()
        return mount

    def _warn_of(self, frame: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s has poses in '%.80s'. They are taken as in '%s', and are not transformed.",
                *(self._topic, frame, self._placing.frame),
            )

    def _variances(self, message: Any) -> list[float]:
        spreads = [number_at(message, path) if path else 0.0 for path in self._spreads]
        return spreads if self._is_variance else [math.copysign(s * s, s) for s in spreads]

    def _turned_variances(self, message: Any, variances: list[float]) -> list[float]:
        covariance, (first, second, _) = np.diag(variances), self._spreads
        if first and second and isinstance(at := first[-1].entry, int):
            side = int(second[-1].entry or 0) - at - 1
            entries = follow(message, (*first[:-1], Step(first[-1].field, None)))
            if side >= 3 and is_array(entries):
                covariance = np.array([entries[at + side * i :][:3] for i in range(3)], float)
        # Rounding must not mix a huge variance, which says "unknown", into another axis.
        matrix = np.where(np.abs(self._matrix) > 1e-3, self._matrix, 0)
        return np.einsum("ij,jk,ik->i", matrix, np.nan_to_num(covariance), matrix).tolist()

    def _of_pose(
        self, message: Any, t: float, mount: Mount, variances: list[float]
    ) -> tuple[list[float], list[float]]:
        placing, parent = self._placing, follow(message, self._path[:-1])
        own = follow(message, self._path) if self._is_turn else getattr(parent, "orientation", None)
        if (turn := _quaternion(own)) is None and self._is_turn:
            return _NOTHING, variances
        turn = product(turn, inverse(mount.quaternion)) if turn else list(_LEVEL)
        position = np.array([number_at(message, path) for path in self._paths])
        first, pose = self._first, (t, position, turn, variances)
        if first is None or t < first[0] or placing.is_differential:  # Back in time, a bag loops.
            self._first, first = pose, first if placing.is_differential else pose
        if placing.is_differential:
            if first is None or not (span := t - first[0]) > 0:
                return _NOTHING, variances
            step = np.array(vector_of(product(inverse(first[2]), turn)))
            halfway = matrix_of(product(first[2], quaternion_of((step / 2).tolist())))
            change = step if self._is_turn else (position - first[1]) @ halfway
            both = zip(variances, first[3], strict=True)
            return (change / span).tolist(), [(a + b) * span for a, b in both]
        if placing.is_relative and first:
            position = (position - first[1]) @ matrix_of(first[2]) + mount.xyz
            turn = product(inverse(first[2]), turn)
        if not self._is_turn:
            return position.tolist(), variances
        return vector_of(turn) if self._is_rotation else euler_of(turn), variances


def _quaternion(given: Any) -> list[float] | None:
    parts = [float(getattr(given, axis, 0.0)) for axis in "xyzw"]
    return [part / length for part in parts] if 0.5 < (length := math.hypot(*parts)) < 2 else None


def _turned(matrix: NDArray[Any], values: list[float]) -> list[float]:
    """A part that is missing spoils only the axes that have some of it."""
    return [
        sum(share * value for share, value in zip(row, values, strict=True) if abs(share) > 1e-9)
        for row in matrix.tolist()
    ]
