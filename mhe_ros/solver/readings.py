"""From a node's readings to independent, weighted residuals: gates, losses and correlation."""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, combine_rows, copy, dot
from mhe_ros.solver.records import (
    ABSENT,
    ABSORBED,
    CAUCHY,
    FRESH,
    GATED,
    HUBER,
    INVALID,
    LARGEST,
    PREDICTED,
    SATURATED,
    SAW_GATED,
    SAW_INVALID,
    SAW_JUMP,
    USED,
    Noise,
    Problem,
)
from mhe_ros.solver.stuck import set_aside_if_stuck

# So many readings in a row beyond a gate are a real jump, and no outliers.
JUMP_LENGTH = 5
UNUSED_FACTOR = 1e6  # A model that multiplies a std by so much wants no such reading.
_REWEIGHTINGS = 8
_MOST_WIDENING = 1e4
# In the prediction's standard deviations beyond a sensor's limit. From the first on, a saturated
# reading mostly repeats what earlier ones said, and from the second on it says nothing.
_EXPECTED_SATURATION, _CERTAIN_SATURATION = 1.0, 5.0


@inline
def wrapped(angle: float) -> float:
    """The same angle in [-π, π)."""
    if -math.pi <= angle < math.pi:
        return angle
    return (angle + math.pi) % (2 * math.pi) - math.pi


@inline
def residual_of(problem: Problem, k: int, j: int) -> float:
    """Reading minus output, at the iterate."""
    residual = problem.window.reading[k, j] - problem.linear.value[k, j]
    return wrapped(residual) if problem.noise.is_angle[j] else residual


@inline
def is_used(problem: Problem, k: int, j: int) -> bool:
    use = problem.window.use[k, j]
    return (use == FRESH or use == USED) and problem.linear.is_finite[k, j] != 0  # noqa: SIM109


@inline
def loss_weight(noise: Noise, j: int, deviations: float) -> float:
    """ρ'(r) / 2r, the weight under which least squares has the loss's gradient."""
    ratio = abs(deviations) / noise.loss_scale[j]
    if noise.loss[j] == HUBER:
        return 1.0 / max(ratio, 1.0)
    return 1.0 / (1.0 + min(ratio, LARGEST) ** 2) if noise.loss[j] == CAUCHY else 1.0


@inline
def loss_value(noise: Noise, j: int, deviations: float) -> float:
    """ρ(r), which is r² near zero."""
    size, scale = abs(deviations), noise.loss_scale[j]
    if noise.loss[j] == HUBER and size > scale:
        return scale * (2 * size - scale)
    return scale**2 * math.log1p((size / scale) ** 2) if noise.loss[j] == CAUCHY else size**2


@kernel
def take_readings(problem: Problem, k: int) -> int:
    """Put the sample's readings into node k, beside those that it has. Returns flags."""
    window, sample, flags = problem.window, problem.sample, PREDICTED
    problem.read_node = k
    for j in range(len(sample.reading)):
        if k == window.size:
            window.use[k, j], window.reading[k, j], window.sigma[k, j] = ABSENT, 0.0, 0.0
        if abs(sample.reading[j]) < LARGEST and not abs(sample.std_factor[j]) < UNUSED_FACTOR:
            flags &= ~PREDICTED
        elif abs(sample.reading[j]) < LARGEST:
            is_known = 0.0 <= sample.sigma[j] < LARGEST
            limits, reading = problem.noise.saturates[j], sample.reading[j]
            window.use[k, j] = FRESH if limits[0] < reading < limits[1] else SATURATED
            window.reading[k, j] = min(max(reading, limits[0]), limits[1])
            window.widening[k, j] = _widening(problem, k, j)
            sigma = sample.sigma[j] if is_known else problem.noise.sensor_std[j]
            window.sigma[k, j] = sigma * abs(sample.std_factor[j]) * window.widening[k, j]
            if not (problem.is_guarded and set_aside_if_stuck(problem, k, j)):
                flags &= ~PREDICTED
        elif not math.isnan(sample.reading[j]):
            window.use[k, j] = INVALID
            flags |= SAW_INVALID
        problem.result.innovation[j] = problem.result.innovation_std[j] = math.nan
    return flags


@inline
def _widening(problem: Problem, k: int, j: int) -> float:
    """√((1 + ρ) / (1 - ρ)) for an error that correlates by ρ with the last one. White errors so
    much wider leave a slowly moving estimate as uncertain as the true ones do."""
    lasting = problem.noise.correlation_time[j]
    if lasting == 0.0:
        return 1.0
    apart = abs(problem.window.time[k] - problem.window.last_read[j])
    return min(1.0 / math.sqrt(math.tanh(0.5 * apart / lasting)), _MOST_WIDENING)


@kernel
def judge_reading(problem: Problem, k: int, j: int) -> None:
    """Gate a fresh reading by its innovation, and foresee its residual for the robust loss."""
    window, noise, recursion = problem.window, problem.noise, problem.recursion
    gradient, spread = problem.linear.jacobian[k, j], recursion.work[0]
    combine_rows(spread, gradient, recursion.root[k])
    predicted, sigma = dot(spread, spread), window.sigma[k, j]
    innovation = residual_of(problem, k, j) - dot(gradient, recursion.mean[k])
    std = math.sqrt(predicted + (sigma / window.widening[k, j]) ** 2)
    problem.result.innovation[j], problem.result.innovation_std[j] = innovation, std
    if window.use[k, j] == SATURATED:
        innovation = _replace_saturated(problem, k, j, predicted, innovation)
        sigma = window.sigma[k, j]
    if abs(problem.result.innovation[j]) <= noise.gate[j] * std or sigma == 0.0:
        window.gated_run[j] = 0
    else:
        window.gated_run[j] += 1
        if window.gated_run[j] < JUMP_LENGTH:
            window.use[k, j] = GATED
            problem.flags |= SAW_GATED
        elif window.gated_run[j] == JUMP_LENGTH:
            _reinstate(problem, k, j)
    # The innovation of an uncertain prediction overstates the error that will be left.
    residual = innovation * sigma / math.sqrt(predicted + sigma * sigma) if sigma > 0.0 else 0.0
    if noise.loss[j] != 0 and sigma > 0.0:
        for _ in range(_REWEIGHTINGS):
            weight = loss_weight(noise, j, residual / sigma)
            residual = innovation / (1.0 + weight * predicted / (sigma * sigma))
    recursion.expected_residual[j] = residual


@kernel
def _replace_saturated(
    problem: Problem, k: int, j: int, predicted: float, innovation: float
) -> float:
    """Turn "at least" or "at most" into the ordinary reading that gives the same mean and variance
    of the posterior, and return its innovation."""
    window, std = problem.window, problem.result.innovation_std[j]
    side = 1.0 if window.reading[k, j] >= problem.noise.saturates[j, 1] else -1.0
    beyond = -side * innovation / std
    if not beyond < _CERTAIN_SATURATION:
        window.use[k, j], problem.result.innovation[j] = ABSORBED, 0.0
        return 0.0
    # φ/Φ, which is the mean of the truncated innovation, and the share of its variance that goes.
    if beyond > -30.0:
        mean = math.sqrt(2 / math.pi) * math.exp(-0.5 * beyond**2) / math.erfc(-beyond / 2**0.5)
        excess = mean + beyond
    else:
        excess = -1.0 / beyond + 2.0 / beyond**3
        mean = excess - beyond
    own = (window.sigma[k, j] / window.widening[k, j]) ** 2
    variance = max(std * std / (mean * excess) - predicted, own)
    if beyond > _EXPECTED_SATURATION:
        variance *= std * std / max(own, 1e-12 * predicted)
    replacement = side * std / excess
    window.use[k, j], problem.result.innovation[j] = FRESH, side * std * mean
    window.reading[k, j] += replacement - innovation
    window.sigma[k, j] = math.sqrt(variance) * window.widening[k, j]
    return replacement


@inline
def _reinstate(problem: Problem, k: int, j: int) -> None:
    """Take back the gating of the readings that led up to a jump."""
    problem.flags |= SAW_JUMP
    for earlier in range(k - 1, -1, -1):
        if problem.window.use[earlier, j] == USED:
            break
        if problem.window.use[earlier, j] == GATED:
            problem.window.use[earlier, j] = USED


@kernel
def independent_readings(problem: Problem, k: int) -> int:
    """Fill `row`, `residual`, `sigma` and `sensor` of the recursion, and return their number.

    Correlated readings go through a Cholesky factor of the present ones, row by row.
    """
    window, noise, recursion = problem.window, problem.noise, problem.recursion
    count = 0
    for j in range(len(noise.gate)):
        if not is_used(problem, k, j):
            continue
        residual, sigma = residual_of(problem, k, j), window.sigma[k, j]
        copy(recursion.row[count], problem.linear.jacobian[k, j])
        if noise.correlated:
            factor, own_share = recursion.cholesky, 1.0
            for q in range(count):
                entry = noise.correlation[j, recursion.sensor[q]]
                for r in range(q):
                    entry -= factor[count, r] * factor[q, r]
                entry = factor[count, q] = entry / factor[q, q] if recursion.sigma[q] > 0 else 0.0
                if entry != 0.0:
                    own_share -= entry * entry
                    residual -= entry * sigma / recursion.sigma[q] * recursion.residual[q]
                    add_scaled(
                        recursion.row[count], -entry * sigma / recursion.sigma[q], recursion.row[q]
                    )
            factor[count, count] = math.sqrt(own_share)
            sigma *= factor[count, count]
        recursion.residual[count], recursion.sigma[count] = residual, sigma
        recursion.sensor[count] = j
        count += 1
    return count
