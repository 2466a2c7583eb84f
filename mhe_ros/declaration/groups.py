"""Vectors and rotations: scalars that are declared, configured and reported together."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

MOST_PARTS = 100_000


@dataclass(frozen=True)
class Group:
    name: str
    axes: tuple[str, ...]  # what follows the name in each part's
    is_rotation: bool = False

    @property
    def parts(self) -> list[str]:
        return [f"{self.name}_{axis}" for axis in self.axes]


def group_of(name: str, axes: Any, size: Any, is_rotation: bool = False) -> Group | None:
    """None for a scalar. Raises ValueError, which says what is wrong."""
    if is_rotation:
        if size not in (None, 3) or (axes is not None and tuple(axes) != tuple("xyz")):
            raise ValueError("is a rotation, whose parts are always x, y and z")
        return Group(name, tuple("xyz"), True)
    is_count = isinstance(size, numbers.Integral) and not isinstance(size, bool)
    if size is not None and not (is_count and 0 < size <= MOST_PARTS):
        raise ValueError(f"needs a whole number from 1 to {MOST_PARTS} as its size, not {size!r}")
    if axes is None:
        return None if size is None else Group(name, tuple(map(str, range(size))))
    if not (isinstance(axes, Sequence) and axes and all(isinstance(a, str) and a for a in axes)):
        raise ValueError(f"needs axes like 'xyz' or ['left', 'right'], not {axes!r}")
    if size not in (None, len(axes)):
        raise ValueError(f"has {len(axes)} axes, and the size {size}")
    return Group(name, tuple(axes))
