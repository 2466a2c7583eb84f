"""Real-time moving horizon estimation. Nothing here needs ROS.

The names are imported on first use, so that `mhe_ros.msg` and a launch file need no solver.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mhe_ros.declaration.linear import linear_model
    from mhe_ros.declaration.rotation import levelled, rotation_matrix
    from mhe_ros.declaration.user_model import Model
    from mhe_ros.errors import ConfigError, DataError, MheError, ModelError
    from mhe_ros.estimator.estimator import Estimator
    from mhe_ros.estimator.results import Diagnostics, Estimate, Trajectory, to_dataframe

# `mhe_ros.msg` is generated into the ROS install space. Find it from a checkout too.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"
__all__ = [
    "ConfigError",
    "DataError",
    "Diagnostics",
    "Estimate",
    "Estimator",
    "MheError",
    "Model",
    "ModelError",
    "Trajectory",
    "levelled",
    "linear_model",
    "rotation_matrix",
    "to_dataframe",
]
_HOMES = (
    *("errors", "declaration.user_model", "declaration.linear", "declaration.rotation"),
    *("estimator.results", "estimator.estimator"),
)


def __getattr__(name: str) -> Any:
    if name in __all__ or name == "models":
        if fault := importlib.import_module("mhe_ros.startup").unmet_requirements():
            raise ImportError(fault)
        for home in _HOMES:
            found = vars(importlib.import_module(f"mhe_ros.{home}"))
            globals().update({key: found[key] for key in __all__ if key in found})
        return globals()[name]
    raise AttributeError(f"module 'mhe_ros' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
