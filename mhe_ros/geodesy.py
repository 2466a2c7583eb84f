"""Between latitude, longitude and altitude on WGS 84, and east, north and up from a datum."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Datum(NamedTuple):
    latitude: float  # in degrees
    longitude: float
    altitude: float = 0.0
    yaw: float = 0.0  # of the world's x axis from east, in radians


def fault_of(latitude: float, longitude: float) -> str:
    """Why that is no place on Earth, or nothing."""
    if abs(latitude) <= 90 and abs(longitude) <= 360:
        return ""
    found = f"latitude {latitude:.9g} and longitude {longitude:.9g} are no place on Earth"
    if abs(longitude) <= 90 and abs(latitude) <= 360:
        return f"{found}; they seem to be swapped"
    return f"{found}; they must be in degrees, so whole numbers of 1e-7° need `scale: 1e-7`"


def to_local(fix: Sequence[float], datum: Datum) -> tuple[float, float, float]:
    import pymap3d  # Most models need none.

    east, north, up = map(float, pymap3d.geodetic2enu(*fix, *datum[:3]))
    return (*_turned(east, north, -datum.yaw), up)


def to_geodetic(position: Sequence[float], datum: Datum) -> tuple[float, float, float]:
    import pymap3d

    east, north = _turned(position[0], position[1], datum.yaw)
    latitude, longitude, altitude = pymap3d.enu2geodetic(east, north, position[2], *datum[:3])
    return float(latitude), float(longitude), float(altitude)


def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    return math.cos(angle) * x - math.sin(angle) * y, math.sin(angle) * x + math.cos(angle) * y
