"""The built-in examples, written with the public `Model` as a user would write them."""

from mhe_ros.models.batch_reactor import batch_reactor
from mhe_ros.models.cartpole import cartpole
from mhe_ros.models.column import column
from mhe_ros.models.cstr import cstr
from mhe_ros.models.tclab import tclab

BUILT_IN = {model.__name__: model for model in (cstr, tclab, batch_reactor, cartpole, column)}
