"""Real-time moving horizon estimation. Nothing here needs ROS."""

import pkgutil

from mhe_ros.declaration.linear import linear_model
from mhe_ros.declaration.rotation import levelled, rotation_matrix
from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import ConfigError, DataError, MheError, ModelError
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.estimator.results import Diagnostics, Estimate, Trajectory, to_dataframe

# `mhe_ros.msg` is generated into the ROS install space. Find it from a checkout too.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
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
