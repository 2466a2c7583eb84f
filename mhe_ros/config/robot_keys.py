"""The top-level keys for robots: the rate of estimates, the datum, and the topic of poses."""

import math
from collections.abc import Mapping

from mhe_ros.config.records import Measurement, PoseSetting
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.section import Section, as_number
from mhe_ros.geodesy import Datum, fault_of
from mhe_ros.publications.base import Names, required_topic
from mhe_ros.publications.geometry import parse_pose

_HIGHEST_RATE = 10_000


def parse_rate(top: Section, model: Model) -> float:
    given = top.raw("rate")
    for key in ("publish_samples", "predict_to_now"):
        if top.has(key) and given in (None, "inputs"):
            top.fault(key, "needs a number as the `rate`")
    if given == "inputs":
        if not model.inputs:
            top.fault("rate", "the model has no inputs; give a number of estimates a second")
        return math.inf
    if given is not None and not 0 < as_number(given) <= _HIGHEST_RATE:
        top.fault("rate", f"expected `inputs`, or above 0 and up to {_HIGHEST_RATE} a second")
        return 0.0
    return top.number("rate", 0.0)


def parse_datum(top: Section, measurements: list[Measurement]) -> Datum | None:
    if (given := top.raw("datum")) is None:
        return None
    if isinstance(given, Mapping):
        section = top.section("datum")
        numbers = [section.number(k, Datum._field_defaults.get(k, math.nan)) for k in Datum._fields]
    else:
        numbers = [as_number(v) for v in given] if isinstance(given, list | tuple) else []
    if len(numbers) not in (2, 3, 3 + isinstance(given, Mapping)) or not all(
        map(math.isfinite, numbers)
    ):
        top.fault("datum", "expected [LATITUDE, LONGITUDE, ALTITUDE], in degrees and metres")
        return None
    if fault := fault_of(*numbers[:2]):
        top.fault("datum", fault)
    if not (any(m.source.is_geodetic for m in measurements) or top.has("publish")):
        top.fault("datum", "has no effect, as no source is `geodetic`")
    return Datum(*numbers)


def parse_set_pose(top: Section, names: Names) -> PoseSetting | None:
    if not top.has("set_pose"):
        return None
    entry = top.section("set_pose", "{topic: set_pose, frame: map, pose: {x: x, y: y, yaw: yaw}}")
    return PoseSetting(required_topic(entry), entry.text("frame") or "", parse_pose(entry, names))
