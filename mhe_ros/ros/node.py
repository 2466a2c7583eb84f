"""The managed node: its parameters and its lifecycle."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from mhe_ros.config.parse import load_config
from mhe_ros.config.records import Config
from mhe_ros.errors import ConfigError, MheError, suggest
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.importing.translation import import_filter
from mhe_ros.ros.services import Services
from mhe_ros.ros.wiring import Wiring

logger = logging.getLogger("mhe_ros")

PARAMETERS = {
    "config": ("", "The YAML file, or a shipped one's name. It is read on `configure`."),
    "params_file": ("", "In place of `config`: a parameter file of robot_localization."),
    "filter": ("", "The node of that file to run, if it has several."),
    "autostart": (True, "Configure and activate without a lifecycle manager."),
    "checkpoint": ("", "The file that ~/save writes, and that `configure` resumes if it exists."),
    "checkpoint_period": (0.0, "Seconds between saves, with one more at exit. 0 is off."),
}
_OF_RCLPY = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class EstimatorNode(LifecycleNode):
    def __init__(self, **options: Any) -> None:
        # Declaring them all is the one public way to learn which parameters were given.
        super().__init__("mhe", automatically_declare_parameters_from_overrides=True, **options)
        self._given = [n for n in self.get_parameters_by_prefix("") if not n.startswith(_OF_RCLPY)]
        for name in self._given:
            self.undeclare_parameter(name)
        self.wiring: Wiring | None = None
        self._own_services: Services | None = None
        self._noise_keys: list[str] = []
        for name, (default, meaning) in PARAMETERS.items():
            self._declare(name, default, meaning)
        self.add_on_set_parameters_callback(self._on_parameters)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = _refusing_invalid(service.callback)

    def setting(self, name: str) -> Any:
        return self.get_parameter(name).value

    def start_by_itself(self) -> bool:
        """False if it should have started, and could not."""
        success = TransitionCallbackReturn.SUCCESS
        return self.setting("autostart") is False or (
            self.trigger_configure() == success and self.trigger_activate() == success
        )

    def on_configure(self, state: Any) -> Any:
        return self._transition(self._configure, undo=self.close)

    def on_activate(self, state: Any) -> Any:
        assert self.wiring
        return self._transition(self.wiring.start, undo=self.wiring.stop)

    def on_deactivate(self, state: Any) -> Any:
        assert self.wiring
        return self._transition(self.wiring.stop)

    def on_cleanup(self, state: Any) -> Any:
        return self._transition(self.close)

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        if self._own_services:
            self._own_services.close()
        if self.wiring:
            self.wiring.close()
        for key in self._noise_keys:
            self.undeclare_parameter(key)
        self.wiring, self._own_services, self._noise_keys = None, None, []

    def _transition(self, work: Callable[[], None], undo: Callable[[], None] | None = None) -> Any:
        # rclpy would swallow an exception without a word.
        try:
            work()
            return TransitionCallbackReturn.SUCCESS
        except (MheError, ParameterException) as error:
            logger.error("%s", error)
        except Exception:
            logger.exception("The transition failed.")
        if undo:
            undo()
        return TransitionCallbackReturn.FAILURE

    def _configure(self) -> None:
        for name in PARAMETERS:
            _check(name, self.setting(name))
        config = self._read_config()
        estimator = Estimator(config.model, config)
        checkpoint = Path(self.setting("checkpoint")).expanduser()
        if self.setting("checkpoint") and checkpoint.exists():
            estimator.load(checkpoint)
            logger.info("Going on from the checkpoint %s.", checkpoint)
        self.wiring = Wiring(self, estimator)
        self._own_services = Services(self, self.wiring)
        for key, level in estimator.noise.items():
            self._declare(key, level, "A standard deviation. It acts from the next sample on.")
            self._noise_keys.append(key)
        known = [*PARAMETERS, *self._noise_keys, "use_sim_time"]
        for name in [name for name in self._given if name not in known]:
            logger.warning(
                "There is no parameter '%s', so it is ignored; %s", name, suggest(name, known)
            )

    def _read_config(self) -> Config:
        own, foreign = (Path(self.setting(name)).expanduser() for name in ("config", "params_file"))
        if bool(self.setting("config")) == bool(self.setting("params_file")):
            raise ConfigError(
                "Set the parameter `config`, as in --ros-args -p config:=tank.yaml, or else "
                "`params_file`"
            )
        if self.setting("config"):
            return load_config(own)
        imported = import_filter(foreign, self.setting("filter") or None)
        for note in imported.notes:
            logger.info("%s", note)
        return imported.config

    def _declare(self, name: str, default: Any, meaning: str) -> None:
        # Typed by hand, so that 1 is as good as 1.0.
        descriptor = ParameterDescriptor(description=meaning, dynamic_typing=True)
        self.declare_parameter(name, default, descriptor)

    def _on_parameters(self, parameters: Sequence[Any]) -> Any:
        values = {parameter.name: parameter.value for parameter in parameters}
        try:
            for name in values.keys() & PARAMETERS:
                _check(name, values[name])
            if self.wiring:
                for name in values.keys() & {"config", "params_file", "filter"}:
                    if values[name] != self.setting(name):
                        raise ConfigError(
                            f"`{name}` is read on configure; deactivate and clean up first"
                        )
                levels = self.wiring.stream.estimator.noise
                changed = {k: v for k, v in values.items() if k in levels and v != levels[k]}
                if changed:
                    self.wiring.overrule(lambda estimator: estimator.set_noise(changed))
        except MheError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _refusing_invalid(change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """On a transition that the state does not have, rclpy raises, and that would end the node."""

    def answer(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError as error:
            logger.warning("The transition is refused: %s", str(error).partition(", at ")[0])
            response.success = False
            return response

    return answer


def _check(name: str, value: Any) -> None:
    kind = type(PARAMETERS[name][0])
    if kind is float:
        if type(value) not in (int, float) or not 0 <= value < math.inf:
            raise ConfigError(f"`{name}` must be a number of seconds, at least 0, not {value!r}")
    elif type(value) is not kind:
        raise ConfigError(f"`{name}` must be {'text' if kind is str else 'true or false'}")
