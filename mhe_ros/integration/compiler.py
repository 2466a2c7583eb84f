"""Builds the compiled plant from a declared model."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from mhe_ros.codegen.function import compile_functions
from mhe_ros.declaration.groups import Group
from mhe_ros.declaration.quantities import names_of, stack
from mhe_ros.declaration.user_model import Model, hidden_of
from mhe_ros.integration.banded import banded
from mhe_ros.integration.structure import band_order, matched_equations
from mhe_ros.integration.workspace import COLLOCATION, DISCRETE, RUNGE_KUTTA, Newton, Plant
from mhe_ros.jit.lanes import LANES, padded, zeros
from mhe_ros.jit.views import IntMatrix, Matrix, Vector

RADAU_POINTS = {"implicit_euler": [1.0], "radau": [0.4 - 0.1 * 6**0.5, 0.4 + 0.1 * 6**0.5, 1.0]}
_NARROW = 16  # With no more states, a band saves nothing.


def compile_plant(
    model: Model,
    fixed: Mapping[str, float],
    measured: Sequence[str],
    integrator: str,
    typical: Vector,
    has_input_noise: bool = False,
) -> Plant:
    """`fixed` gives the parameters that are not estimated; `typical` the sizes of x, then z.

    Fixed values are arguments and not constants, so that changing one compiles nothing.
    """
    x, z, u = stack(model.states), stack(model.algebraics), stack(model.inputs)
    estimated = stack(p for p in model.parameters if p.name not in fixed)
    constants = [p for p in model.parameters if p.name in fixed]
    unknowns = ca.vertcat(x, estimated, stack(model.disturbances), z)
    nx, nz, nu = x.numel(), z.numel(), u.numel()
    nv = unknowns.numel() - nz

    g = stack(matched_equations(model))
    dynamics = ca.vertcat(*(model.dynamics[state.name] for state in model.states), g)
    outputs = stack([o for o in model.outputs if o.name in measured] + model.constraints)
    hidden, first_known = hidden_of(model), nv + nz
    given = [h.default for h in hidden] + [fixed[p.name] for p in constants]
    argument = np.concatenate([np.zeros(first_known + nu), np.array(given, float)])
    at = {
        key: first_known + nu + names_of(hidden).index(parts[0].name)
        for key, parts in model.hidden.items()
    }
    variables = [q.name for q in model.states + model.parameters if q.name not in fixed]
    rotations = _rotations(model.groups, variables, at, "base")
    factors = [model.std_factors.get(name, 1) for name in measured] * bool(model.std_factors)
    functions = compile_functions(
        {
            "dynamics": (dynamics, unknowns),
            "equations": (g, unknowns),
            "outputs": (outputs, unknowns),
            "input_gains": (dynamics if has_input_noise else ca.SX(0, 1), u),
            "std_factors": (ca.vertcat(ca.SX(0, 1), *factors), ca.SX(0, 1)),
        },
        ca.vertcat(unknowns, u, stack(hidden + constants)),
        argument,
    )

    points = [] if model.discrete else RADAU_POINTS.get(integrator, [])
    implicit = (dynamics, ca.vertcat(x, z)) if points else (ca.SX(0, 1), ca.SX(0, 1))
    sensitivity, stage_sensitivity = zeros(nv, padded(nv)), zeros(3, nv, padded(nv))
    sensitivity[:] = stage_sensitivity[:] = np.eye(nv, padded(nv))
    return Plant(
        nx=nx,
        ns=nx + estimated.numel(),
        nv=nv,
        nz=nz,
        integrator=DISCRETE if model.discrete else COLLOCATION if points else RUNGE_KUTTA,
        argument=argument,
        inputs=argument[nv + nz : nv + nz + nu],
        input_rates=zeros(nu),
        is_second_order=int(integrator == "midpoint"),
        knowns=argument[first_known : first_known + nu + len(hidden)],
        clock=argument[at["time", ""] :][:1] if ("time", "") in at else argument[:0],
        rotations=rotations,
        turned_outputs=_rotations(model.output_groups, measured, at, "reading"),
        chart_jacobians=zeros(len(rotations) + 1, 3, 3),
        x=zeros(nx),
        sensitivity=sensitivity,
        z=zeros(nz),
        half_width=_half_width(dynamics[:nx], x) if nx > _NARROW and not len(rotations) else nx,
        reach=nx,
        stage_x=zeros(2, nx),
        stage_sensitivity=stage_sensitivity,
        points=np.array(points, float),
        differentiation=differentiation_matrix(points),
        collocation=_newton(*implicit, len(points), nv, typical),
        algebraic=_newton(g, z, 1, nv, typical[nx:]),
        **functions,
    )


def _half_width(rates: ca.SX, x: ca.SX) -> int:
    rows, columns = ca.jacobian_sparsity(rates, x).get_triplet()
    return int(np.abs(np.subtract(rows, columns)).max(initial=0))


def _rotations(
    groups: Mapping[str, Group], names: Sequence[str], at: Mapping[tuple[str, str], int], role: str
) -> IntMatrix:
    rows = [
        (names.index(group.parts[0]), at[role, name])
        for name, group in groups.items()
        if group.is_rotation and group.parts[0] in names
    ]
    return np.array(sorted(rows), int).reshape(-1, 2)


def differentiation_matrix(points: Sequence[float]) -> Matrix:
    """D with q'(points) = D q(points), for the polynomials q with q(0) = 0 through them."""
    at, powers = np.array(points)[:, None], np.arange(1, len(points) + 1)
    return np.asarray((powers * at ** (powers - 1)) @ np.linalg.inv(at**powers))


def _newton(equations: ca.SX, unknowns: ca.SX, stages: int, nv: int, typical: Vector) -> Newton:
    position, half_width = band_order(equations, unknowns)
    size = stages * len(position)
    return Newton(
        matrix=banded(size, max((half_width + 1) * stages - 1, 0)),
        position=position,
        typical=typical,
        correction=zeros(size, LANES),
        sensitivity=zeros(size, padded(nv)),
        values=zeros(max(stages, 2), len(position)),
    )
