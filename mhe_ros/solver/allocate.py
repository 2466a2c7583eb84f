"""Room for the kernels' records."""

import numpy as np

from mhe_ros.integration.workspace import Plant
from mhe_ros.jit.blas import blas_for
from mhe_ros.jit.lanes import padded, zeros
from mhe_ros.jit.views import Ints, Vector
from mhe_ros.solver import records
from mhe_ros.solver.records import ActiveSet, Inputs, Limits, Noise, Problem

_FIRST_CANDIDATES = 32


def allocate(
    plant: Plant, noise: Noise, limits: Limits, horizon: int, inputs: Inputs, wraps: Ints
) -> Problem:
    """A problem with an empty window. It has a node to spare, for the one that leaves."""
    nodes, width, ny = horizon + 2, padded(plant.nv), len(noise.gate)
    nx, ns, nv, nz = plant.nx, plant.ns, plant.nv, plant.nz
    functions, nu, square = len(plant.outputs.value) + nz, len(plant.inputs), (nx, padded(nx))
    reserve_inputs(inputs, nodes + 8)
    return Problem(
        horizon=horizon,
        plant=plant,
        blas=blas_for(ns),
        noise=noise,
        limits=limits,
        window=records.Window(
            time=zeros(nodes),
            max_step=zeros(nodes),
            origin=zeros(1),
            point=zeros(nodes, width),
            base=np.tile([0.0, 0.0, 0.0, 1.0], (nodes, len(plant.rotations))),
            filtered=zeros(nodes, width),
            nominal=zeros(2, width),
            algebraic=zeros(nodes, nz),
            shock=zeros(nodes, width),
            noise_root=zeros(nodes, nx, width),
            has_noise_root=zeros(nodes),
            reading=zeros(nodes, ny),
            sigma=zeros(nodes, ny),
            widening=np.ones((nodes, ny)),
            use=zeros(nodes, ny),
            active=zeros(nodes, len(limits.kind)),
            arrival_mean=zeros(width),
            arrival_root=zeros(ns, width),
            arrival_shock=zeros(width),
            gated_run=zeros(ny),
            last_read=np.full(ny, -np.inf),
            watch=zeros(ny, records.WATCH_COLUMNS),
            repeats=zeros(ny, records.REPEAT_COLUMNS),
            column_noise=zeros(ns - nx, nx + ny, 2),
            anchor=np.full(width, np.nan),
            excitation=np.full(nv, np.inf),
        ),
        inputs=inputs,
        sample=_sample(nu, ny),
        linear=records.Linearisation(
            transition=zeros(nodes, nx, width),
            defect=zeros(nodes, width),
            interval_failed=zeros(nodes),
            value=zeros(nodes, functions),
            jacobian=zeros(nodes, functions, width),
            is_finite=zeros(nodes, functions),
            node_failed=zeros(nodes),
            limit_std=zeros(nodes, len(limits.kind)),
            limited=zeros(nodes, len(limits.kind)),
        ),
        noise_flow=records.NoiseFlow(
            covariance=zeros(*square),
            density=zeros(*square),
            powers=zeros(4, *square),
            flow=zeros(*square),
            part=zeros(*square),
            work=zeros(2, *square),
            gain=zeros(padded(nx)),
            by_input=zeros(nu, padded(nx)),
        ),
        recursion=records.Recursion(
            arrival_mean=zeros(width),
            arrival_root=zeros(ns, width),
            mean=zeros(nodes, width),
            root=zeros(nodes, nv, width),
            time_reflector=zeros(nodes, ns, width),
            time_factor=zeros(nodes, ns),
            update_count=zeros(nodes),
            update_reflector=zeros(nodes, ny, width),
            update_pivot=zeros(nodes, ny),
            update_terms=zeros(nodes, ny, 4),
            update_row=zeros(nodes, ny, width),
            update_gain=zeros(nodes, ny, width),
            row=zeros(ny, width),
            residual=zeros(ny),
            sigma=zeros(ny),
            sensor=zeros(ny),
            cholesky=zeros(ny, ny),
            expected_residual=zeros(ny),
            work=zeros(3, width),
        ),
        curvature=records.Curvature(
            directions=zeros(0),
            is_direction=zeros(width),
            information=zeros(ns, width),
            cross=zeros(ns, width),
            pull=zeros(ns + ny, width),
            covariance=zeros(nv, width),
            variance=zeros(nv),
            after=zeros(nv, width),
            before=zeros(ns, width),
            gauge=zeros(0),
            orbit=zeros(0, width),
            base=zeros(nx + functions, width),
            slice=zeros(nx + functions, width),
            values=zeros(functions),
            gradient=zeros(width),
            offset=zeros(nx + ny),
            spread=zeros(nx + ny, width),
            transposed=zeros(2, ns, width),
            work=zeros(ns + 1, width),
        ),
        excitation=records.Excitation(
            level=np.full(nv, np.inf),
            is_held=zeros(nv),
            set_aside=zeros(nodes, ns - nx, nx + ny),
            weight=zeros(nx + ny),
            noise=zeros(ns - nx, nx + ny, 2),
        ),
        active_set=allocate_active_set(nodes, width, len(limits.kind), _FIRST_CANDIDATES),
        step=records.Step(
            point=zeros(nodes, width), shock=zeros(nodes, width), arrival_shock=zeros(width)
        ),
        result=_result(ns, nz, ny, width, wraps),
        running=records.Running(
            start=_result(ns, nz, ny, width, wraps),
            settled=_course(plant),
            ahead=_course(plant),
            result=_result(ns, nz, ny, width, wraps),
            noise=zeros(ns, width),
        ),
        cost=records.Cost(),
    )


def allocate_active_set(nodes: int, width: int, limits: int, candidates: int) -> ActiveSet:
    length = nodes * width + candidates  # ζ, then a slack for each candidate
    return ActiveSet(
        node=zeros(candidates),
        limit=zeros(candidates),
        side=zeros(candidates),
        normal=zeros(candidates, length),
        target=zeros(candidates),
        state=zeros(candidates),
        listed=zeros(nodes, limits),
        active=zeros(candidates),
        multiplier=zeros(candidates),
        basis=zeros(candidates, length),
        triangle=zeros(candidates, candidates),
        direction=zeros(length),
        coefficients=zeros(2, candidates),
        zeta=zeros(length),
    )


def result_slices(ns: int, nz: int, ny: int, width: int) -> dict[str, slice]:
    """Where each part of a result lies in its one array."""
    lengths = {
        "root": ns * width,
        "values": ns + nz,
        "std": ns + nz,
        "innovation": ny,
        "innovation_std": ny,
        "statistics": 3,
    }
    ends = np.cumsum(list(lengths.values())).tolist()
    return {name: slice(end - lengths[name], end) for name, end in zip(lengths, ends, strict=True)}


def _course(plant: Plant) -> records.Course:
    return records.Course(
        time=-np.inf,
        x=zeros(plant.nx),
        base=zeros(4 * len(plant.rotations)),
        sensitivity=zeros(plant.nx, padded(plant.nv)),
        covariance=zeros(plant.nx, padded(plant.nx)),
    )


def _sample(nu: int, ny: int) -> records.Sample:
    whole = np.full(2 * nu + 2 * ny, np.nan)
    inputs, stamped, reading, sigma = np.split(whole, [nu, 2 * nu, 2 * nu + ny])
    return records.Sample(
        whole=whole,
        inputs=inputs,
        stamped_inputs=stamped,
        reading=reading,
        sigma=sigma,
        std_factor=np.ones(ny),
    )


def _result(ns: int, nz: int, ny: int, width: int, wraps: Ints) -> records.Result:
    slices = result_slices(ns, nz, ny, width)
    whole = zeros(slices["statistics"].stop)
    parts = {name: whole[where] for name, where in slices.items()}
    parts["root"] = parts["root"].reshape(ns, width)
    return records.Result(wraps=wraps, whole=whole, **parts)


def constant_inputs(values: Vector, hold: Ints) -> Inputs:
    return Inputs(
        count=1,
        hold=hold,
        looks_ahead=int((hold != records.AFTER).any()),
        time=np.full(1, -np.inf),
        value=np.array([values]),
        stamp=np.full((1, len(values)), -np.inf),
    )


def reserve_inputs(inputs: Inputs, rows: int) -> None:
    """Make the history hold at least that many rows."""
    if rows > len(inputs.time):
        for name in ("time", "value", "stamp"):
            old = getattr(inputs, name)
            grown = np.zeros((2 * rows, *old.shape[1:]))
            grown[: len(old)] = old
            setattr(inputs, name, grown)
