"""The compiled model and the work space of its integrators.

Every function reads `argument` = (x, p, w, z, u, hidden, fixed parameters), where p are the
estimated parameters and w the disturbances. The first three make up the *stage variable*:
sensitivities are taken with respect to it, and stored as padded rows.
"""

from mhe_ros.codegen.function import SparseFunction
from mhe_ros.integration.banded import Banded
from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import inline
from mhe_ros.jit.views import IntMatrix, Ints, Matrix, Stack, Vector

DISCRETE, RUNGE_KUTTA, COLLOCATION = range(3)


class Newton(Record):
    """An implicit system, reordered to a narrow band."""

    matrix: Banded
    position: Ints  # of each unknown in the band
    typical: Vector  # each unknown's size, for when its value is near zero
    correction: Matrix  # the right-hand side, then the step, in column 0
    sensitivity: Matrix
    values: Matrix  # iterates, a row each


class Plant(Record):
    nx: int
    ns: int  # states and estimated parameters
    nv: int  # the same, and disturbances
    nz: int
    integrator: int
    argument: Vector
    inputs: Vector  # the part of `argument` that holds u
    input_rates: Vector  # per second, of those that are interpolated
    has_ramps: int  # 1 if any is, or if the model uses the time
    is_second_order: int  # 1 if RUNGE_KUTTA is the midpoint rule, and not the classical one
    knowns: Vector  # the part of `argument` that holds u, and then the model's hidden symbols
    clock: Vector  # the one of those that is the time, if there is one
    # For each estimated rotation: its place in v, and that of its base in `argument`.
    rotations: IntMatrix
    turned_outputs: IntMatrix  # the same for each measured one: its first sensor, and its reading
    chart_jacobians: Stack  # of the node that was loaded last; the last one is work space
    dynamics: SparseFunction  # (f, g)
    equations: SparseFunction  # g
    outputs: SparseFunction  # (measured outputs, constraints)
    input_gains: SparseFunction  # (f, g) differentiated in u, if an input has noise
    std_factors: SparseFunction  # by sensor, if any has one
    # What an integrator advances: x, its sensitivity (nv rows; those below x stay unit rows),
    # and a guess for z.
    x: Vector
    sensitivity: Matrix
    z: Vector
    # How far from the diagonal ∂f/∂x has entries, and how far the sensitivity has them by now.
    half_width: int
    reach: int
    stage_x: Matrix
    stage_sensitivity: Stack
    points: Vector  # of collocation, as shares of a step
    differentiation: Matrix  # the inverse of the collocation method's Butcher matrix
    collocation: Newton
    algebraic: Newton


@inline
def advance_inputs(plant: Plant, seconds: float) -> None:
    if plant.has_ramps:
        for j in range(len(plant.inputs)):
            plant.inputs[j] += seconds * plant.input_rates[j]
        for j in range(len(plant.clock)):
            plant.clock[j] += seconds
