"""The data that the kernels work on.

Node k is a sample, and interval k leads from it to node k + 1. The stage variable of a node is
v = (x, p, w): states, estimated parameters, and the disturbances on the interval after it.
Rows over v are padded. A *root* of a covariance P is any L with P = L Lᵀ, and a *shock* is noise
in units of its root, so that its cost is its squared length.
"""

from mhe_ros.integration.workspace import Plant
from mhe_ros.jit.address_table import Record
from mhe_ros.jit.blas import Blas
from mhe_ros.jit.views import IntMatrix, Ints, Matrix, Stack, Vector

# What became of a reading. A FRESH one has not met the gate yet, and an ABSORBED one is part
# of its node's prior. A STUCK one only repeats its sensor's last. A SATURATED one is fresh, and
# at a limit of its sensor.
ABSENT, FRESH, USED, GATED, INVALID, ABSORBED, STUCK, SATURATED = range(8)
# When an input's value acts: from its stamp on, up to its stamp, or interpolated between stamps.
AFTER, BEFORE, LINEAR = range(3)
QUADRATIC, HUBER, CAUCHY = range(3)
# What an inequality limits: an entry of v, a row of the node's functions, a weighted sum of
# measurement errors, or a state's process noise.
ON_STAGE, ON_FUNCTION, ON_ERROR, ON_NOISE = range(4)
# Entries of `Window.active`, negative for an upper bound.
BINDING, RELAXED = 1, 2

# What kernels report, as bits.
SAW_GATED = 1
SAW_INVALID = 2
SAW_RELAXED = 4
MODEL_FAILED = 8
TOO_STIFF = 16
QP_FAILED = 32
NOT_FINITE = 64
NEEDS_ROOM = 128
SAW_JUMP = 256
PREDICTED = 512
SAW_INVALID_INPUT = 1024
INCONSISTENT = 2048
SAW_STUCK = 4096

# Columns of `Window.watch`: running means of a sensor's normalised residual and of its square,
# 1 while they are out of range, a count of far readings, and the last reading's value, time
# and distance from the one before.
MEAN, SQUARE, ALARM, FAR, LAST_VALUE, LAST_TIME, INTERVAL = range(WATCH_COLUMNS := 7)
# Columns of `Window.repeats`: a sensor's last value, the change to it, and 1 if it is an absurd
# zero; its smallest and its usual change; the shares of its readings that jitter and that turn;
# how many repeat, of how many; how often the last value has come again, and how often means stuck,
# or 0 for never.
REPEAT_COLUMNS = 11
VALUE, CHANGE, SURPRISE, QUANTUM, STRIDE, JITTERS, TURNS, REPEATS, COUNT, RUN, ENOUGH = range(11)

# Beyond this a value counts as infinite: its square and its products must stay finite.
LARGEST = 1e100


class Window(Record):
    """All that the estimator remembers. The preparation phase writes only beyond `size`."""

    size: int
    expired: int  # 1 if node 0 is part of the arrival cost already, and waits to be dropped
    active_count: int
    is_unsolved: int  # 1 if the solve between samples of `one_step_ahead` did not converge
    time: Vector
    max_step: Vector  # of the integrator, on each interval
    origin: Vector  # the one time at which the model's own is zero
    point: Matrix  # v at each node: the iterate
    base: Matrix  # a quaternion for each rotation, whose part of v is in `integration.charts`
    filtered: Matrix  # v as it was estimated when the node was the newest
    nominal: Matrix  # v at the first two nodes, before the sensitivity update of `one_step_ahead`
    algebraic: Matrix
    shock: Matrix  # of the process noise on x and p, then of w
    noise_root: Stack  # lower triangular, of the process noise on x over each interval
    has_noise_root: Ints  # 0 where the next linearisation must work it out
    reading: Matrix
    sigma: Matrix
    widening: Matrix  # the factor in `sigma` for errors that are correlated in time
    use: IntMatrix
    active: IntMatrix
    arrival_mean: Vector
    arrival_root: Matrix
    arrival_shock: Vector
    gated_run: Ints  # readings in a row beyond each sensor's gate
    last_read: Vector  # the time of each sensor's newest reading
    watch: Matrix  # by sensor
    repeats: Matrix
    anchor: Vector  # v at which the arrival cost was linearised; NaN for a prior that was given
    excitation: Vector  # by entry of v. A parameter is held while it is below 1.
    column_noise: Stack  # by parameter and row: the variance after and before the readings


class Inputs(Record):
    """Row i has the newest values at `time[i]`. Row 0 also covers all earlier times."""

    count: int
    hold: Ints
    looks_ahead: int  # 1 if any is held otherwise than AFTER
    time: Vector
    value: Matrix
    stamp: Matrix  # when each entry of `value` was given


class Sample(Record):
    """The sample on its way in. NaN means not given."""

    whole: Vector  # the four below, in one array that is copied in one go
    inputs: Vector
    stamped_inputs: Vector  # that come with a time of their own
    reading: Vector
    sigma: Vector
    std_factor: Vector  # the model's, at the node that gets the readings
    is_previewed: int  # 1 while the new node is evaluated for these readings


class Noise(Record):
    process_root: Matrix  # lower triangular, over x and p, for one step or one second
    is_carried: int  # 1 if any noise on x goes through the dynamics
    carried: Matrix  # the covariance on x that does, for one second
    added: Matrix  # and the rest, which is added at an interval's end
    stays_apart: Ints  # 1 for a state whose noise has bounds, and so mixes with no other's
    input_variance: Vector
    disturbance_root: Matrix
    fallback_std: Vector  # of x over an interval on which the model fails
    sensor_std: Vector
    correlated: int
    correlation: Matrix
    is_angle: Ints
    loss: Ints
    loss_scale: Vector
    gate: Vector
    correlation_time: Vector
    saturates: Matrix  # by sensor, the low and the high limit


class Limits(Record):
    """The inequalities of one node."""

    kind: Ints
    index: Ints
    lower: Vector
    upper: Vector
    needs_interval: Ints  # 1 if it depends on disturbances, which the last node lacks
    error_weights: Matrix  # a row for each inequality ON_ERROR
    bounds: Matrix  # by entry of x and p
    domain: Matrix  # the same way, the range in which a node's functions are evaluated
    is_confined: int  # 1 if any such range is limited


class NoiseFlow(Record):
    """Work space for carrying noise over an interval. Each matrix is over x, with padded rows."""

    covariance: Matrix
    density: Matrix
    powers: Stack  # of ∂f/∂x, from the first to the fourth
    flow: Matrix
    part: Matrix
    work: Stack
    gain: Vector
    by_input: Matrix  # Bᵀ


class Linearisation(Record):
    """x[k+1] moves by transition[k] · δv[k] + defect[k] + noise. The node's functions are the
    measured outputs, the constraints and z."""

    transition: Stack
    defect: Matrix
    interval_failed: Ints
    value: Matrix
    jacobian: Stack
    is_finite: IntMatrix
    node_failed: Ints
    limited: Matrix  # by node and limit; filled only on request
    limit_std: Matrix  # the unit of each one's violation, during a line search


class Recursion(Record):
    """The square-root filter's pass over the window, kept for sweeps in both directions."""

    arrival_mean: Vector  # the prior of node `first`
    arrival_root: Matrix
    mean: Matrix  # of δv, given the readings up to the node
    root: Stack
    time_reflector: Stack
    time_factor: Matrix
    update_count: Ints
    update_reflector: Stack
    update_pivot: IntMatrix
    update_terms: Stack  # (reflector's factor, shrinkage, shift, the innovation's variance)
    update_row: Stack  # these two are kept only within the window
    update_gain: Stack
    # One node's readings, made independent of each other.
    row: Matrix
    residual: Vector
    sigma: Vector
    sensor: Ints
    cholesky: Matrix
    expected_residual: Vector  # of a fresh reading, after its update
    work: Matrix


class Curvature(Record):
    """The model's second derivatives at node 0, averaged over the window's posterior."""

    directions: Ints  # entries of v. Every second derivative that counts involves one of them.
    is_direction: Vector
    information: Matrix  # Λ, of the later readings on x and p at node 1
    cross: Matrix  # A Pf, the covariance of node 1 with v before those readings
    pull: Matrix  # Λ A Pf, and then R⁻¹ C P by sensor
    covariance: Matrix  # P, of v given the whole window
    variance: Vector  # its diagonal
    after: Matrix  # P, and the covariance of the prior, if the parameters were known
    before: Matrix
    gauge: Ints  # a parameter for each symmetry
    orbit: Matrix  # and the change of v with it that no reading sees
    base: Matrix  # the Jacobians of the dynamics, then those of the node's functions
    slice: Matrix  # their derivatives along one direction
    values: Vector
    gradient: Vector  # what averaging adds to that of the cost
    offset: Vector  # and to the dynamics, then to the outputs
    spread: Matrix  # by such row, its share of the gradient in the parameters
    transposed: Stack  # two matrices over x and p
    work: Matrix


class Excitation(Record):
    """Which parameters are held. The model sees those at their prior's mean, and the window
    takes their columns of the Jacobians as zero."""

    level: Vector  # `Window.excitation`, once the prepared sample has come
    is_held: Ints
    held_count: int
    held_nodes: int  # the first so many. The newest is free, as it may bring excitation.
    set_aside: Stack  # by node and parameter: its column of the dynamics, then of the outputs
    weight: Vector  # of each of those rows, summed over the window
    noise: Stack  # `Window.column_noise`, once the prepared sample has come


class ActiveSet(Record):
    """min ‖ζ‖² with normal[c] · ζ ≥ target[c] for the candidates c, solved by a dual method."""

    count: int
    prepared: int  # candidates whose normals wait for the newest node's update
    active_count: int
    length: int  # of ζ
    node: Ints
    limit: Ints
    side: Ints
    normal: Matrix
    target: Vector
    state: Ints  # 0, BINDING or RELAXED
    listed: IntMatrix  # by node and limit: which sides are candidates
    active: Ints
    multiplier: Vector
    basis: Matrix  # orthonormal rows, with active normal j = Σ_i triangle[i, j] · basis[i]
    triangle: Matrix
    direction: Vector
    coefficients: Matrix
    zeta: Vector


class Step(Record):
    """The solution of the quadratic program."""

    touches_limits: int
    point: Matrix  # δv
    shock: Matrix
    arrival_shock: Vector


class Result(Record):
    """The newest node, in parts of one array that is copied in one go."""

    wraps: Ints  # 1 for a state that is reported as an angle
    whole: Vector
    values: Vector  # x, p, z
    std: Vector
    innovation: Vector
    innovation_std: Vector
    statistics: Vector  # normalised innovation squared, readings in it, log det of its covariance
    root: Matrix


class Course(Record):
    """A prediction on its way, from the newest estimate up to `time`."""

    time: float
    x: Vector
    base: Vector
    sensitivity: Matrix
    covariance: Matrix  # of the noise so far


class Running(Record):
    """The prediction between samples."""

    start: Result  # the estimate that it starts from
    start_time: float
    settled: Course  # as far as no coming input can change it; at minus infinity before it starts
    ahead: Course  # as far as it was last asked for
    result: Result
    noise: Matrix  # the part of its covariance that the result's root lacks


class Cost(Record):
    arrival: float
    measurement: float
    process: float


class Problem(Record):
    horizon: int
    first: int  # the quadratic program covers the nodes from `first` to `last`
    last: int
    flags: int
    is_guarded: int  # 1 under `safeguards`
    read_node: int  # the one that took the newest readings
    refines_steps: int  # 1 if RK4's steps are shortened for accuracy, and not only for stability
    plant: Plant
    blas: Blas
    window: Window
    inputs: Inputs
    sample: Sample
    noise: Noise
    limits: Limits
    linear: Linearisation
    noise_flow: NoiseFlow
    recursion: Recursion
    curvature: Curvature
    excitation: Excitation
    active_set: ActiveSet
    step: Step
    result: Result
    running: Running
    cost: Cost
