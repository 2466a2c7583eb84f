"""Reading robot_localization's keys, with their defaults, and listing those that are not used."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.document.section import Section, as_number
from mhe_ros.errors import ConfigError, suggest
from mhe_ros.importing.parameter_file import SENSOR, Node

STATES = 15
_ALWAYS_LATE = "late data are always used at their own time, up to `max_delay`"
_NO_EFFECT = {
    r"\w+\d+_queue_size": "each topic has a queue of 1000 messages",
    r"\w+\d+_nodelay": "that is an option of ROS 1's transport",
    "print_diagnostics": "diagnostics are always published",
    "debug|debug_out_file": "no such log is written; try `mhe-ros replay --report`",
    "smooth_lagged_data|history_length": _ALWAYS_LATE,
    "permit_corrected_publication": "no stamp is published twice; the next estimate has late data",
    "transform_timeout|silent_tf_failure": "a missing transform is waited for, and named",
    "use_control|stamped_control|control_timeout|control_config|(ac|de)celeration_(limits|gains)": (
        "commands are not used, and only the sensors move the estimate"
    ),
    "disabled_at_startup": "it starts at once; the node's `autostart: false` has it wait",
    "alpha|kappa|beta|filter_type": "the estimator is neither of that package's filters",
    "clear_params": "that is an option of ROS 1's launch files",
    "delay": "fixes are used from the first one on",
    "use_odometry_yaw": "the heading comes from an absolute yaw, or else from the motion",
    "use_local_cartesian": "positions are always east, north and up from the datum",
    r"broadcast_(utm|cartesian)_transform\w*": "no UTM frame is published",
    "datum": "`wait_for_datum` is false, so the first fix is the datum",
    "gravitational_acceleration": "gravity is removed from no 3-D reading",
    "frequency": "each fix is used as it comes",
}


class ForeignKeys(Section):
    def __init__(self, path: Path, node: Node | None) -> None:
        super().__init__(node.parameters if node else {}, str(path))
        self._asked: set[str] = set()

    def has(self, key: str) -> bool:
        self._asked.add(key)
        return super().has(key)

    def flag(self, key: str, default: bool = False) -> bool:
        """ROS 1's YAML also takes yes and on."""
        if (word := str(self.raw(key)).lower()) in ("yes", "on", "no", "off"):
            return word in ("yes", "on")
        return self.switch(key, default)

    def mask(self, key: str) -> list[bool]:
        given = self.raw(key)
        if not isinstance(given, list):
            if given is not None:
                self.fault(key, f"expected a list of {STATES} times true or false")
        elif len(given) != STATES:
            self.fault(
                key,
                f"has {len(given)} entries, and needs {STATES}: x, y, z, roll, "
                "pitch, yaw, their six rates, and three accelerations",
            )
        elif not all(entry in (True, False) for entry in given):
            self.fault(key, "its entries must be true or false")
        else:
            return [bool(entry) for entry in given]
        return [False] * STATES

    def numbers(self, key: str, *lengths: int) -> NDArray[Any] | None:
        if (given := self.raw(key)) is None:
            return None
        numbers = [as_number(value) for value in given] if isinstance(given, list) else []
        if len(numbers) in lengths and all(map(math.isfinite, numbers)):
            return np.array(numbers)
        counts = " or ".join(map(str, lengths))
        found = f"has {len(numbers)} entries, and" * (len(numbers) not in lengths)
        self.fault(key, f"{found} needs {counts} numbers".strip())
        return None

    def covariance(self, key: str, default: list[float]) -> NDArray[Any]:
        """Whole, or by its diagonal."""
        numbers = self.numbers(key, STATES, STATES**2)
        numbers = np.array(default) if numbers is None else numbers
        matrix = np.diag(numbers) if len(numbers) == STATES else numbers.reshape(STATES, STATES)
        if (np.diag(matrix) < 0).any():
            self.fault(key, "a variance on its diagonal is negative")
        return np.asarray(matrix + matrix.T) / 2

    def refuse_faults(self) -> None:
        if self.faults:
            raise ConfigError("\n".join(self.faults))

    def note(self, key: str, reason: str) -> str:
        line = getattr(self.data, "lines", {}).get(key)
        return f"{f'line {line}: ' if line else ''}{key}: {reason}."

    def unused(self) -> Iterator[str]:
        for key in [str(key) for key in self.data if key not in self._asked]:
            reason = next((why for keys, why in _NO_EFFECT.items() if re.fullmatch(keys, key)), "")
            if reason:
                yield self.note(key, f"has no effect, as {reason}")
            elif (sensor := SENSOR.match(key)) and sensor[0] not in self.data:
                yield self.note(key, f"has no effect, as {sensor[0]} names no topic")
            else:
                hint = suggest(key, self._asked)
                yield self.note(key, "is not known" + f"; {hint[:-1]}" * hint.endswith("?"))
