"""Newton's method on the algebraic equations, and Radau IIA collocation steps.

Sensitivities come from the implicit function theorem at the solution, so they are exact for the
discretisation. Implicit Euler is the method with one stage.
"""

from mhe_ros.codegen.function import evaluate
from mhe_ros.integration.banded import add_entry, factorise, reset, solve
from mhe_ros.integration.workspace import Newton, Plant, advance_inputs
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import clear, copy, set_scaled

_ALGEBRAIC_ITERATIONS = 50
_COLLOCATION_ITERATIONS = 20
_SMALLEST_DAMPING = 1e-6
# The last Newton step is applied, so the error left is about the square of this.
_TOLERANCE = 1e-9


@inline
def _relative(newton: Newton, unknown: int, value: float, step: float) -> float:
    return abs(step) / (abs(value) + 1e-3 * newton.typical[unknown])


@kernel
def solve_algebraic(plant: Plant) -> bool:
    """Make z in `argument` satisfy g = 0, from the guess that is there.

    Row `position[i]` of `algebraic.sensitivity` becomes ∂z_i/∂(stage variable).
    """
    g, newton, nv, nz = plant.equations, plant.algebraic, plant.nv, plant.nz
    start, step = newton.values[0], newton.values[1]
    evaluate(g)
    for _ in range(_ALGEBRAIC_ITERATIONS):
        if not _factorise_equations(plant):
            return False
        for i in range(nz):
            start[i] = plant.argument[nv + i]
        size = _algebraic_correction(plant)
        for i in range(nz):
            step[i] = newton.correction[newton.position[i], 0]
            plant.argument[nv + i] += step[i]
        if size <= _TOLERANCE:
            solve(newton.matrix, newton.sensitivity)
            return True
        # Shorten the step until the next one, on the same Jacobian, would be smaller.
        damping = 1.0
        evaluate(g)
        while not _algebraic_correction(plant) < size:
            damping *= 0.5
            if damping < _SMALLEST_DAMPING:
                return False
            for i in range(nz):
                plant.argument[nv + i] = start[i] + damping * step[i]
            evaluate(g)
    return False


@kernel
def _factorise_equations(plant: Plant) -> bool:
    """Factorise ∂g/∂z, and put -∂g/∂(stage variable) into the sensitivity."""
    g, newton, nv = plant.equations, plant.algebraic, plant.nv
    reset(newton.matrix)
    for i in range(plant.nz):
        row = newton.position[i]
        clear(newton.sensitivity[row])
        for e in range(g.row_start[i], g.row_start[i + 1]):
            if g.column[e] < nv:
                newton.sensitivity[row, g.column[e]] = -g.jacobian[e]
            else:
                add_entry(newton.matrix, row, newton.position[g.column[e] - nv], g.jacobian[e])
    return factorise(newton.matrix)


@kernel
def _algebraic_correction(plant: Plant) -> float:
    """-(∂g/∂z)⁻¹ g into `correction`. Returns its size relative to the iterate."""
    newton = plant.algebraic
    for i in range(plant.nz):
        clear(newton.correction[newton.position[i]])
        newton.correction[newton.position[i], 0] = -plant.equations.value[i]
    solve(newton.matrix, newton.correction)
    size = 0.0
    for i in range(plant.nz):
        size += _relative(newton, i, newton.values[0, i], newton.correction[newton.position[i], 0])
    return size / plant.nz


@kernel
def collocation_step(plant: Plant, h: float) -> bool:
    """Advance x, z and the sensitivity by h. False, with nothing changed, if Newton fails.

    With D the differentiation matrix, stage r solves Σ_q D[r, q] (X_q - x) = h f(X_r, Z_r) and
    0 = g(X_r, Z_r). The last stage is the result.
    """
    newton, nx, nz, stages = plant.collocation, plant.nx, plant.nz, len(plant.differentiation)
    for r in range(stages):
        for i in range(nx + nz):
            newton.values[r, i] = plant.x[i] if i < nx else plant.z[i - nx]
    for _ in range(_COLLOCATION_ITERATIONS):
        reset(newton.matrix)
        for r in range(stages):
            _assemble_stage(plant, r, h)
        if not factorise(newton.matrix):
            return False
        solve(newton.matrix, newton.correction)
        size = 0.0
        for r in range(stages):
            for i in range(nx + nz):
                step = newton.correction[newton.position[i] * stages + r, 0]
                newton.values[r, i] += step
                size += _relative(newton, i, newton.values[r, i], step)
        if size <= _TOLERANCE * stages * (nx + nz):
            _finish_step(plant)
            advance_inputs(plant, h)
            return True
    return False


@kernel
def _assemble_stage(plant: Plant, r: int, h: float) -> None:
    """Stage r's rows of the Newton matrix, of its right-hand side, and of the sensitivity's."""
    f, newton, nx, nv = plant.dynamics, plant.collocation, plant.nx, plant.nv
    stages, unknowns = len(plant.differentiation), nx + plant.nz
    for i in range(unknowns):
        plant.argument[i if i < nx else i - nx + nv] = newton.values[r, i]
    advance_inputs(plant, h * plant.points[r])
    evaluate(f)
    advance_inputs(plant, -h * plant.points[r])
    for i in range(unknowns):
        row, scale = newton.position[i] * stages + r, h if i < nx else 1.0
        residual, row_sum = scale * f.value[i], 0.0
        if i < nx:
            for q in range(stages):
                weight = plant.differentiation[r, q]
                add_entry(newton.matrix, row, row - r + q, weight)
                residual -= weight * (newton.values[q, i] - plant.x[i])
                row_sum += weight
            set_scaled(newton.sensitivity[row], row_sum, plant.sensitivity[i])
        else:
            clear(newton.sensitivity[row])
        clear(newton.correction[row])
        newton.correction[row, 0] = residual
        for e in range(f.row_start[i], f.row_start[i + 1]):
            column = f.column[e]
            if nx <= column < nv:
                newton.sensitivity[row, column] += scale * f.jacobian[e]
            else:
                position = newton.position[column if column < nx else column - nv + nx]
                add_entry(newton.matrix, row, position * stages + r, -scale * f.jacobian[e])


@kernel
def _finish_step(plant: Plant) -> None:
    newton, nx, stages = plant.collocation, plant.nx, len(plant.differentiation)
    solve(newton.matrix, newton.sensitivity)
    for i in range(nx):
        plant.x[i] = newton.values[stages - 1, i]
        copy(plant.sensitivity[i], newton.sensitivity[(newton.position[i] + 1) * stages - 1])
    for i in range(plant.nz):
        plant.z[i] = newton.values[stages - 1, nx + i]
