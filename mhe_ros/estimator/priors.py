"""The priors from which an estimator starts again."""

import numpy as np

from mhe_ros.assembly import prior_root, root_of
from mhe_ros.config.records import Config
from mhe_ros.estimator.results import Estimate
from mhe_ros.jit.views import Matrix, Vector

Prior = tuple[Vector, Matrix]

# In prior standard deviations. States wander, so only a runaway is distrusted.
_PLAUSIBLE_STATE = 1e6
_PLAUSIBLE_PARAMETER = 5.0


def configured_prior(config: Config) -> Prior:
    return np.array([v.initial for v in config.estimated]), prior_root(config)


def prior_after_gap(config: Config, last: Estimate, steps: float) -> Prior:
    """After too long a time to integrate: the last estimate, and the states no more certain
    than at the start. `steps` is the gap in the unit of the noise."""
    ns, nx = len(config.estimated), len(config.states)
    least = np.array([v.std for v in config.states] + [0.0] * (ns - nx))
    noise = np.array([v.noise for v in config.estimated]) * np.sqrt(steps)
    covariance = last.covariance + np.diag(least**2 + noise**2)
    return last.values[:ns], root_of(np.sqrt(np.diag(covariance)).tolist(), covariance)


def prior_after_jump(config: Config, last: Estimate, deviations: float) -> Prior:
    """After readings that stayed absurdly far off: wide enough for the states to follow them."""
    nx, (initial, root) = len(config.states), configured_prior(config)
    mean = _plausible(config, last, _PLAUSIBLE_STATE)
    if (mean[:nx] == last.x).all():
        widest = np.maximum(last.stds[:nx] * min(deviations, _PLAUSIBLE_STATE), _stds(root)[:nx])
        return mean, np.diag([*widest, *_stds(root)[nx:]])
    return np.concatenate([initial[:nx], mean[nx:]]), root


def prior_after_failure(config: Config, last: Estimate | None) -> Prior:
    """The configured prior, but for what the last estimate has near it."""
    initial, root = configured_prior(config)
    if last is None:
        return initial, root
    nx = len(config.states)
    return np.concatenate([initial[:nx], _plausible(config, last, 0.0)[nx:]]), root


def prior_with(
    config: Config, last: Estimate | None, values: list[float], stds: list[float]
) -> Prior:
    """The last estimate, with the entries that are not NaN replaced. A replaced value without a
    std gets the configured one."""
    mean, root = configured_prior(config)
    new_stds = np.where(np.isnan(stds) & ~np.isnan(values), _stds(root), stds)
    covariance = root @ root.T
    if last is not None:
        mean, covariance = last.values[: len(mean)], last.covariance.copy()
    for i in np.flatnonzero(~np.isnan(new_stds)):
        covariance[i] = covariance[:, i] = 0
        covariance[i, i] = new_stds[i] ** 2
    root = root_of(np.sqrt(np.diag(covariance)).tolist(), covariance)
    return np.where(np.isnan(values), mean, values), root


def _plausible(config: Config, last: Estimate, state_deviations: float) -> Vector:
    reach = [state_deviations * max(v.std, v.noise, abs(v.initial)) for v in config.states]
    reach += [_PLAUSIBLE_PARAMETER * v.std for v in config.parameters]
    initial = np.array([v.initial for v in config.estimated])
    values = last.values[: len(initial)]
    return np.where(np.abs(values - initial) <= reach, values, initial)


def _stds(root: Matrix) -> Vector:
    return np.asarray(np.linalg.norm(root, axis=1))
