"""Reading a user's array or mapping into one of the sample's buffers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mhe_ros.errors import DataError, suggest
from mhe_ros.jit.views import Vector

Values = Mapping[str, float | None] | Sequence[float | None] | Vector | float | None


class Channels:
    """Named entries of a buffer. `declared` may have further names, whose values are not used."""

    def __init__(
        self, label: str, buffer: Vector, used: Sequence[str], declared: Sequence[str]
    ) -> None:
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
        for name, value in values.items() if hasattr(values, "items") else self._named(values):
            if name not in self._places:
                raise DataError(f"{self._label} has no '{name}'; {suggest(name, self._declared)}")
            place = self._places[name]
            if place is not None and value is not None:
                parsed[place] = value if type(value) is float else self._number(name, value)
        return parsed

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
