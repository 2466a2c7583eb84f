"""~/reset, ~/set_state, ~/save, `set_pose`, and the periodic checkpoint."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from mhe_ros.errors import DataError, MheError
from mhe_ros.files import refuse_overwriting
from mhe_ros.ros.pose_setter import PoseSetter
from mhe_ros.ros.timers import steady_timer
from mhe_ros.ros.wiring import Wiring
from mhe_ros.srv import SetState

logger = logging.getLogger("mhe_ros")


class Services:
    def __init__(self, node: Any, wiring: Wiring) -> None:
        self._node, self._wiring = node, wiring
        self._services = [
            node.create_service(Trigger, "~/reset", _answering(self._reset)),
            node.create_service(SetState, "~/set_state", _answering(self._set_state)),
            node.create_service(Trigger, "~/save", _answering(self._save)),
        ]
        setting = wiring.config.set_pose
        self._pose_setter = PoseSetter(node, wiring, setting) if setting else None
        period = node.setting("checkpoint_period")
        self._timer = steady_timer(node, min(period or 1.0, 1.0), self._save_if_due)
        self._saved_at = time.monotonic()

    def close(self) -> None:
        self._saved_at = -float("inf")
        self._save_if_due()
        self._node.destroy_timer(self._timer)
        if self._pose_setter:
            self._pose_setter.close()
        for service in self._services:
            self._node.destroy_service(service)

    def _reset(self, request: Any) -> str:
        self._wiring.stream.reset()
        self._wiring.start_relative_poses_anew()
        return "back at the configured prior"

    def _set_state(self, request: Any) -> str:
        count = len(request.names)
        if not count or len(request.values) != count or len(request.std) not in (0, count):
            raise DataError("give some names, a value for each, and as many stds or none")
        if any(value != value for value in request.values):
            raise DataError("a value is NaN")
        values = dict(zip(request.names, request.values, strict=True))
        stds = dict(zip(request.names, request.std, strict=False))
        self._wiring.overrule(lambda estimator: estimator.set_state(values, stds))
        return "set " + ", ".join(values)

    def _save(self, request: Any = None) -> str:
        if not self._node.setting("checkpoint"):
            raise DataError("set the parameter `checkpoint` to the file to write")
        path = Path(self._node.setting("checkpoint")).expanduser()
        refuse_overwriting([path], self._wiring.config.files)
        self._wiring.stream.estimator.save(path)
        return f"saved {path}"

    def _save_if_due(self) -> None:
        period, health = self._node.setting("checkpoint_period"), self._wiring.health
        has_data = self._wiring.stream.estimator.time is not None
        if period and has_data and time.monotonic() - self._saved_at >= 0.95 * period:
            self._saved_at = time.monotonic()
            try:
                self._save()
            except MheError as error:
                health.note_error(f"no checkpoint: {error}")


def _answering(work: Callable[[Any], str]) -> Callable[[Any, Any], Any]:
    def answer(request: Any, response: Any) -> Any:
        try:
            response.message, response.success = work(request), True
        except MheError as error:
            response.message, response.success = str(error), False
        return response

    return answer
