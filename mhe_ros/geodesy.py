"""Between latitude, longitude and altitude on WGS 84, and east, north and up from a datum."""

from collections.abc import Sequence
from typing import NamedTuple


class Datum(NamedTuple):
    latitude: float  # in degrees
    longitude: float
    altitude: float = 0.0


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

    return tuple(map(float, pymap3d.geodetic2enu(*fix, *datum)))  # type: ignore[return-value]


def to_geodetic(position: Sequence[float], datum: Datum) -> tuple[float, float, float]:
    import pymap3d

    return tuple(map(float, pymap3d.enu2geodetic(*position, *datum)))  # type: ignore[return-value]
