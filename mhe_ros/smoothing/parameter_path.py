"""The parameters over a whole log, from the first pass's marginal posteriors.

Optimising them together with all the states would bring back the bias that the marginal arrival
cost removes, and would learn from stretches without excitation.
"""

from typing import NamedTuple

import numpy as np

from mhe_ros.assembly import noise_of
from mhe_ros.config.records import Config
from mhe_ros.declaration.curvature import curved_directions
from mhe_ros.jit.views import Matrix, Stack
from mhe_ros.smoothing.archive import Segment
from mhe_ros.smoothing.node_estimates import square_roots


class ParameterPath(NamedTuple):
    names: list[str]
    means: Matrix  # by node
    roots: Stack


def parameter_path(config: Config, segment: Segment) -> ParameterPath:
    """Of those that the model is not linear in, if the arrival cost is the marginal one. A rotation
    scales nothing, so it has no such bias."""
    nx, ns = len(config.states), len(config.estimated)
    curved = curved_directions(config.model, config.fixed, config.measured)
    turns = [i for group, parts in config.groups.values() if group.is_rotation for i in parts]
    places = [i - nx for i in curved if nx <= i < ns and i not in turns]
    places *= config.method.arrival == "marginal"
    final = segment.final[places]
    means = np.tile(final[:, 0], (segment.size, 1))
    covariances = np.tile(final[:, 1:] @ final[:, 1:].T, (segment.size, 1, 1))
    noise = noise_of(config).process_root[nx:][places]
    if noise.any():
        predicted = np.array(segment.parameters).reshape(-1, *segment.final.shape)[:, places]
        spans = np.diff(segment.column("time")[:, 0]) ** (not config.model.discrete)
        drift = spans[: len(predicted), None, None] * (noise @ noise.T)
        _smooth_back(means, covariances, predicted, drift)
    bounds = np.array([(v.bounds.min, v.bounds.max) for v in config.parameters]).reshape(-1, 2)
    names = [config.parameters[i].name for i in places]
    return ParameterPath(names, means.clip(*bounds[places].T), _roots(covariances))


def _smooth_back(means: Matrix, covariances: Stack, predicted: Stack, drift: Stack) -> None:
    """Rauch, Tung and Striebel's recursion for a random walk."""
    spreads = predicted[..., 1:] @ predicted[..., 1:].swapaxes(1, 2)
    stds = np.sqrt(np.diagonal(spreads, axis1=1, axis2=2)).clip(1e-150)
    units = stds[:, None] * stds[..., None]
    gains = np.eye(means.shape[1]) - drift @ (
        np.linalg.pinv(spreads / units, hermitian=True) / units
    )
    for k in reversed(range(len(predicted))):
        gain, ahead = gains[k], predicted[k, :, 0]
        means[k] = ahead + gain @ (means[k + 1] - ahead)
        covariances[k] = gain @ (drift[k] + covariances[k + 1] @ gain.T)


def _roots(covariances: Stack) -> Stack:
    stds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(1e-300))
    return stds[..., None] * square_roots(covariances / stds[:, None] / stds[..., None])
