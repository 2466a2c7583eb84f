"""The built-in examples, written with the public `Model` as a user would write them."""

from collections.abc import Callable

from mhe_ros.declaration.user_model import Model
from mhe_ros.models.attitude import attitude
from mhe_ros.models.batch_reactor import batch_reactor
from mhe_ros.models.cartpole import cartpole
from mhe_ros.models.column import column
from mhe_ros.models.cstr import cstr
from mhe_ros.models.inertial import inertial
from mhe_ros.models.mower import mower
from mhe_ros.models.pendulum import pendulum
from mhe_ros.models.tclab import tclab
from mhe_ros.models.vehicle import vehicle
from mhe_ros.models.wheeled_robot import wheeled_robot

_PROCESSES = (cstr, tclab, batch_reactor, cartpole, column, pendulum)
_ROBOTS = (mower, wheeled_robot, attitude, inertial, vehicle)
BUILT_IN: dict[str, Callable[..., Model]] = {
    model.__name__: model for model in (*_PROCESSES, *_ROBOTS)
}
