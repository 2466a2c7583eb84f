"""Reading a user's array or mapping into one of the sample's buffers."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mhe_ros.declaration.groups import Group
from mhe_ros.errors import DataError, suggest
from mhe_ros.jit.views import Vector
from mhe_ros.rotations import vector_of, vector_of_matrix

Values = Mapping[str, Any] | Sequence[float | None] | Vector | float | None


class Channels:
    """Named entries of a buffer. `declared` may have further names, whose values are not used."""

    def __init__(
        self,
        label: str,
        buffer: Vector,
        used: Sequence[str],
        declared: Sequence[str],
        groups: Mapping[str, Group],
        are_spreads: bool = False,
    ) -> None:
        self._groups = {n: g for n, g in groups.items() if g.parts[0] in declared}
        self._are_spreads = are_spreads
        self._label, self.buffer, self._shape = label, buffer, buffer.shape
        self._used, self._declared = list(used), list(declared)
        self._places: dict[str, int | None] = dict.fromkeys(declared)
        self._places.update({name: place for place, name in enumerate(used)})

    def fill(self, values: Any) -> None:
        """NaN stands for what is not given. The buffer is unchanged if this raises."""
        if type(values) is np.ndarray and values.shape == self._shape and values.dtype.kind == "f":
            self.buffer[...] = values
        else:
            self.buffer[...] = self.parse(values)

    def parse(self, values: Any) -> list[float]:
        parsed = [math.nan] * len(self._used)
        if values is None:
            return parsed
        pairs = values.items() if hasattr(values, "items") else self._named(values)
        for name, value in self._by_part(pairs) if self._groups else pairs:
            if name not in self._places:
                hint = suggest(name, [*self._declared, *self._groups])
                raise DataError(f"{self._label} has no '{name}'; {hint}")
            place = self._places[name]
            if place is not None and value is not None:
                parsed[place] = value if type(value) is float else self._number(name, value)
        return parsed

    def _by_part(self, pairs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        for name, value in pairs:
            if name not in self._groups:
                yield name, value
            elif value is not None:
                yield from zip(self._groups[name].parts, self._parts(name, value), strict=True)

    def _parts(self, name: str, value: Any) -> list[Any]:
        """A rotation is a quaternion (x, y, z, w), a rotation vector, a matrix or SciPy's."""
        group, count = self._groups[name], len(self._groups[name].axes)
        is_rotation = group.is_rotation and not self._are_spreads
        if is_rotation and hasattr(value, "as_rotvec"):
            value = value.as_rotvec()
        if isinstance(value, float | int) and (self._are_spreads or value != value):
            return [value] * count
        parts: list[Any] = np.ravel(np.asarray(value, object)).tolist()
        if is_rotation and len(parts) in (4, 9):
            numbers = [math.nan if part is None else self._number(name, part) for part in parts]
            return vector_of(numbers) if len(parts) == 4 else vector_of_matrix(numbers)
        if len(parts) != count:
            needed = "a quaternion's 4" if is_rotation else count
            raise DataError(f"{self._label}: '{name}' has {len(parts)} values, and needs {needed}")
        return parts

    def _named(self, values: Any) -> Any:
        if not isinstance(values, list | tuple):
            array = np.asarray(values)
            if sum(extent != 1 for extent in array.shape) > 1:
                raise DataError(
                    f"{self._label} must be one row of values, not of shape {array.shape}"
                )
            values = array.ravel().tolist()
        for names in (self._used, self._declared):
            if len(values) == len(names):
                return zip(names, values, strict=True)
        raise DataError(
            f"{self._label} has {len(values)} values, and needs {len(self._used)}: "
            + (", ".join(self._used) or "the model declares none")
        )

    def _number(self, name: str, value: Any) -> float:
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except (TypeError, ValueError, RuntimeError):
            raise DataError(f"{self._label}: '{name}' must be a number, not {value!r}") from None
