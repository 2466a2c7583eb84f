"""Explicit steps with exact sensitivities: a discrete map, and two Runge-Kutta methods."""

import math

from mhe_ros.codegen.function import SparseFunction, evaluate
from mhe_ros.integration.workspace import Plant, advance_inputs
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import LANES, add_scaled, clear, copy, lanes, splat

# The largest step · |eigenvalue| at which RK4 is stable, on the real and imaginary axes.
RK4_STABILITY_LIMIT = 2.83
MIDPOINT_STABILITY_LIMIT = 2.0  # on the real axis
_POWER_ITERATIONS = 24


@inline
def start_sensitivity(plant: Plant) -> None:
    plant.reach = 0
    for i in range(plant.nx):
        clear(plant.sensitivity[i])
        plant.sensitivity[i, i] = 1.0
        if plant.half_width < plant.nx:  # The stages are read beyond where they are written.
            clear(plant.stage_sensitivity[1, i])
            clear(plant.stage_sensitivity[2, i])


@kernel
def discrete_step(plant: Plant) -> None:
    """x ← f(x), and the sensitivity becomes f's Jacobian. `argument` holds z already."""
    f, nv, newton = plant.dynamics, plant.nv, plant.algebraic
    evaluate(f)
    for i in range(plant.nx):
        plant.x[i] = f.value[i]
        row = plant.sensitivity[i]
        clear(row)
        for e in range(f.row_start[i], f.row_start[i + 1]):
            if f.column[e] < nv:
                row[f.column[e]] += f.jacobian[e]
            else:
                add_scaled(
                    row, f.jacobian[e], newton.sensitivity[newton.position[f.column[e] - nv]]
                )


@kernel
def runge_kutta_step(plant: Plant, h: float) -> None:
    """One RK4 step of length h on x and on S = ∂x/∂(stage variable), with S' = (∂f/∂v) S."""
    nx, start, stage = plant.nx, plant.stage_x[0], plant.stage_sensitivity
    for i in range(nx):
        start[i] = plant.argument[i] = plant.x[i]
        copy(stage[0, i], plant.sensitivity[i])
    source = 0
    for number in range(4):
        weight = h / 6 if number == 0 or number == 3 else h / 3
        target = 1 + number % 2
        _runge_kutta_stage(plant, source, target, weight, h / 2 if number < 2 else h)
        source = target
        if number % 2 == 0:
            advance_inputs(plant, h / 2)


@kernel
def midpoint_step(plant: Plant, h: float) -> None:
    """The same by the midpoint rule. It leaves the argument and the Jacobian at the middle."""
    f, stage, result = plant.dynamics, lanes(plant.stage_sensitivity), lanes(plant.sensitivity)
    for i in range(plant.nx):
        plant.argument[i] = plant.x[i]
    evaluate(f)
    for i in range(plant.nx):
        plant.argument[i] += h / 2 * f.value[i]
        first, end = f.row_start[i], f.row_start[i + 1]
        for c in range(len(result[i])):
            slope = splat(0.0)
            for e in range(first, end):
                slope += splat(f.jacobian[e]) * result[f.column[e], c]
            stage[0, i, c] = result[i, c] + splat(h / 2) * slope
    advance_inputs(plant, h / 2)
    evaluate(f)
    for i in range(plant.nx):
        plant.x[i] += h * f.value[i]
        first, end = f.row_start[i], f.row_start[i + 1]
        for c in range(len(result[i]) if end > first else 0):
            slope = splat(0.0)
            for e in range(first, end):
                slope += splat(f.jacobian[e]) * stage[0, f.column[e], c]
            result[i, c] += splat(h) * slope
    advance_inputs(plant, h / 2)


@inline
def _runge_kutta_stage(plant: Plant, source: int, target: int, weight: float, ahead: float) -> None:
    """Add weight · slope to the result, and put the next stage at start + ahead · slope."""
    f = plant.dynamics
    evaluate(f)
    stage, result = lanes(plant.stage_sensitivity), lanes(plant.sensitivity)
    start, here, there = stage[0], stage[source], stage[target]
    reach = plant.reach = min(plant.reach + plant.half_width, plant.nx)
    for i in range(plant.nx):
        plant.x[i] += weight * f.value[i]
        plant.argument[i] = plant.stage_x[0, i] + ahead * f.value[i]
    if plant.half_width < plant.nx:
        _advance_band(plant, source, target, weight, ahead, reach)
        return
    for i in range(plant.nx):
        first, end = f.row_start[i], f.row_start[i + 1]
        for c in range(len(result[i])):
            slope = splat(0.0)
            for e in range(first, end):
                slope += splat(f.jacobian[e]) * here[f.column[e], c]
            result[i, c] += splat(weight) * slope
            there[i, c] = start[i, c] + splat(ahead) * slope


@kernel
def _advance_band(
    plant: Plant, source: int, target: int, weight: float, ahead: float, reach: int
) -> None:
    """The same on the sensitivity, but only near the diagonal and in the columns of p and w."""
    f, stage, result = plant.dynamics, lanes(plant.stage_sensitivity), lanes(plant.sensitivity)
    start, here, there, rest = stage[0], stage[source], stage[target], plant.nx // LANES
    for i in range(plant.nx):
        first, end = f.row_start[i], f.row_start[i + 1]
        a, along_a = _entry(f, first, end)
        b, along_b = _entry(f, first + 1, end)
        c, along_c = _entry(f, first + 2, end)
        d, along_d = _entry(f, first + 3, end)
        low, high = max(i - reach, 0) // LANES, min((i + reach) // LANES + 1, rest)
        for n in range(low, high + len(result[i]) - rest):
            g = n if n < high else n + rest - high
            slope = splat(a) * here[along_a, g] + splat(b) * here[along_b, g]
            slope = slope + splat(c) * here[along_c, g] + splat(d) * here[along_d, g]
            for e in range(first + 4, end):
                slope += splat(f.jacobian[e]) * here[f.column[e], g]
            result[i, g] += splat(weight) * slope
            there[i, g] = start[i, g] + splat(ahead) * slope


@inline
def _entry(f: SparseFunction, e: int, end: int) -> tuple[float, int]:
    """Its value and its column, or a zero beyond the row's end."""
    return (f.jacobian[e], f.column[e]) if e < end else (0.0, 0)


@kernel
def is_too_stiff(plant: Plant, h: float) -> bool:
    """Whether h times the spectral radius of ∂f/∂x, as last evaluated, is beyond RK4."""
    f, nx = plant.dynamics, plant.nx
    vector, image = plant.stage_x[0], plant.stage_x[1]
    largest_row = 0.0
    for i in range(nx):
        row = 0.0
        for e in range(f.row_start[i], f.row_start[i + 1]):
            if f.column[e] < nx:
                row += abs(f.jacobian[e])
        largest_row = max(largest_row, row)
        vector[i] = 1.0 / (1.0 + i) - 0.7 * (i % 2)
    if h * largest_row <= RK4_STABILITY_LIMIT:
        return False
    # That bound depends on units. The power iteration's growth does not, once it has settled.
    growth = 1.0
    for iteration in range(2 * _POWER_ITERATIONS):
        size = 0.0
        for i in range(nx):
            image[i] = 0.0
            for e in range(f.row_start[i], f.row_start[i + 1]):
                if f.column[e] < nx:
                    image[i] += f.jacobian[e] * vector[f.column[e]]
            size += image[i] * image[i]
        size = math.sqrt(size)
        if not size > 0.0:
            return False
        for i in range(nx):
            vector[i] = image[i] / size
        if iteration >= _POWER_ITERATIONS:
            growth *= h * size / RK4_STABILITY_LIMIT
    return growth > 1.0
