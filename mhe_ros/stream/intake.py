"""What is done to a message's values before they are a sample: fixes become positions, readings
are thinned, and assumed ones are added. The node, `replay`, `check` and `tune` share it."""

import logging
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator.beginning import inputs_to_start
from mhe_ros.estimator.constants import Constants, is_due
from mhe_ros.geodesy import Datum, fault_of, to_local
from mhe_ros.jit.views import Vector
from mhe_ros.stream.imu_checks import ImuChecks
from mhe_ros.stream.message import NO_INPUTS, THINNED, Message

logger = logging.getLogger("mhe_ros")


class HasDatum(Protocol):
    datum: Datum | None


class Intake:
    def __init__(
        self, config: Config, place: HasDatum, drop: Callable[[str, str], None], has_begun: bool
    ) -> None:
        sensors = list(enumerate(config.measurements))
        self._place, self._drop, self._constants = place, drop, Constants(config)
        self._fixes = [
            (slice(j, j + len(m.source.group.parts)), m.source.group.name)
            for j, m in sensors
            if m.source.is_geodetic and m.source.group and m.source.index == 0
        ]
        if self._fixes:  # The first call imports a library, which must not hold up the first fix.
            to_local([0.0] * 3, Datum(0.0, 0.0))
        self._thinned = [(j, m.every) for j, m in sensors if m.every and m.constant is None]
        self._paces = sorted({every for _, _, every in self._constants.places if every})
        self._awaited = [] if has_begun else inputs_to_start(config)
        self._imu, self._blank = ImuChecks(config), np.full(len(sensors), np.nan)
        self._read_at, self._assumed_at = [-math.inf] * len(sensors), -math.inf
        self._has_lever_arms = any(
            u.constant is not None and u.hold != "after" for u in config.inputs
        )
        self._is_sourced = np.array([u.constant is None for u in config.inputs], bool)
        self._lever_arms: dict[str, bytes] = {}  # the last ones of each topic
        self._unused = [
            j
            for j, m in sensors
            if m.source.is_geodetic
            and m.source.placing
            and not m.source.placing.used[m.source.index]
        ]
        self.doubts: list[str] = []
        self._doubted: set[str] = set()
        self.is_needed = (
            bool(self._fixes or self._thinned or self._constants.places or self._awaited)
            or any(u.sensor for u in config.inputs)
            or self._has_lever_arms
        )

    def take(self, message: Message) -> Message | None:
        """None if nothing is left of it, which has then been counted."""
        t, readings, reason = message.t, message.readings, THINNED
        if self._has_lever_arms and message.inputs is not None:
            message = self._without_known_lever_arms(message, message.inputs)
        if message.inputs is not None and (self._awaited or t >= self._imu.next_time):
            self._note_inputs(t, message.inputs.tolist())
        if readings is not None:
            readings = readings.copy()
            for parts, name in self._fixes:
                readings[parts] = self._position(readings[parts].tolist(), name)
            if self._unused:
                readings[self._unused] = np.nan
            if self._thin(readings, t):
                readings = None
        if self._awaited:
            readings, reason = None, NO_INPUTS
        elif (
            t > self._assumed_at
            and self._constants.places
            and (
                readings is not None
                or any(is_due(pace, t, self._assumed_at) for pace in self._paces)
            )
        ):
            readings = self._blank.copy() if readings is None else readings
            self._constants.fill(readings, t, self._assumed_at)
            self._assumed_at = t
        if readings is message.readings:
            return message
        if readings is None and message.inputs is None:
            self._drop(message.topic, reason)
            return None
        return message._replace(readings=readings)

    @property
    def awaits_inputs(self) -> bool:
        return bool(self._awaited)

    def _without_known_lever_arms(self, message: Message, inputs: Vector) -> Message:
        if self._lever_arms.get(message.topic) == (data := inputs.tobytes()):
            return message._replace(inputs=None)
        if np.isnan(inputs[self._is_sourced]).all():
            self._lever_arms[message.topic] = data
        return message

    def _note_inputs(self, t: float, values: list[float]) -> None:
        self._awaited = [j for j in self._awaited if not math.isfinite(values[j])]
        for doubt in self._imu.look_at(t, values) if t >= self._imu.next_time else ():
            self._doubt(doubt, doubt)

    def _position(self, fix: list[float], name: str) -> list[float]:
        """Infinite if it is no place. Without an altitude, it is at the datum's."""
        count, (latitude, longitude, altitude) = len(fix), [*fix, math.nan][:3]
        if math.isnan(latitude + longitude):
            return [math.nan] * count
        if fault := fault_of(latitude, longitude):
            if math.isfinite(latitude + longitude):
                self._doubt(name, f"'{name}': {fault}.")
            return [math.inf] * count
        has_altitude = abs(altitude) < 1e9
        if (datum := self._place.datum) is None:
            datum = self._place.datum = Datum(
                latitude, longitude, altitude if has_altitude else 0.0
            )
        east, north, up = to_local(
            [latitude, longitude, altitude if has_altitude else datum[2]], datum
        )
        return [east, north, up if has_altitude else altitude * math.inf][:count]

    def _thin(self, readings: Vector, t: float) -> bool:
        """Returns whether that left none."""
        has_thinned = False
        for j, every in self._thinned:
            if math.isnan(readings[j]):
                continue
            if is_due(every, t, self._read_at[j]):
                self._read_at[j] = t
            else:
                readings[j], has_thinned = math.nan, True
        return has_thinned and bool(np.isnan(readings).all())

    def _doubt(self, key: str, text: str) -> None:
        if key not in self._doubted:
            self._doubted.add(key)
            self.doubts.append(text)
            logger.warning("%s", text)
