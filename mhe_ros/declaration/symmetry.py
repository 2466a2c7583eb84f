"""Joint changes of parameters and states that no reading sees, whatever the inputs are.

Such a change is a field n(s) with C n = 0, which the dynamics carry into itself. For an affine
field both conditions are linear in its coefficients, so the fields are a null space. That covers
scalings and shifts, and so products, ratios and sums of parameters.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model, knowns_of
from mhe_ros.jit.views import Matrix, Vector

_MOST_MIXING_STATES, _MOST_COEFFICIENTS = 6, 1500
_ZERO, _NEGLIGIBLE = 1e-10, 1e-6
# In each variable's scale. A model with limits or tables may look symmetric near its prior only.
_REACHES = (0.3, 1.0, 3.0, 30.0)


class Field(NamedTuple):
    """n(s) = offset + matrix · s, over x and p."""

    offset: Vector
    matrix: Matrix


class Region(NamedTuple):
    """Where to probe the model: for x, p, z, u and the time, in that order."""

    centre: Vector
    scale: Vector
    lower: Vector
    upper: Vector


def symmetries(
    model: Model, fixed: Mapping[str, float], measured: Sequence[str], region: Region
) -> list[Field]:
    """A basis of the affine ones, the simplest first."""
    nx, nz = len(model.states), len(model.algebraics)
    ns = nx + len(model.parameters) - len(fixed)
    terms = _terms(nx, ns, nz)
    if len(terms) > _MOST_COEFFICIENTS or model.rotations:  # No turn is affine.
        return []
    rows = _conditions(model, fixed, measured, region, terms)
    if len(rows) < 2 * (len(terms) + nz):
        return []
    lengths = np.linalg.norm(rows, axis=0)
    lengths[lengths < _ZERO] = 1.0
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows / lengths, mode="r"))
    fields, (moved, by) = [], np.transpose(terms)
    for row in _echelon(vectors[values < _ZERO])[::-1]:
        coefficients = np.zeros((ns + nz, ns + nz + 1))
        coefficients[moved, by] = (row / lengths)[: len(terms)] * region.scale[moved]
        matrix = coefficients[:ns, :ns] / region.scale[:ns]
        fields.append(Field(coefficients[:ns, -1] - matrix @ region.centre[:ns], matrix))
    return fields


def _terms(nx: int, ns: int, nz: int) -> list[tuple[int, int]]:
    """Pairs of what moves and what it moves in proportion to, or -1. The plainest come last."""
    every = range(ns + nz)
    mixed = [(i, j) for i in range(nx) for j in range(nx) if i != j and nx <= _MOST_MIXING_STATES]
    by_parameter = [(i, p) for i in every for p in range(nx, ns) if i != p]
    return mixed + by_parameter + [(i, i) for i in every] + [(i, -1) for i in every]


def _conditions(
    model: Model,
    fixed: Mapping[str, float],
    measured: Sequence[str],
    region: Region,
    terms: list[tuple[int, int]],
) -> Matrix:
    """A column for each term, then one for the factor by which each equation may be scaled."""
    nx, nz, (moved, by) = len(model.states), len(model.algebraics), np.transpose(terms)
    unknowns = stack(
        model.states + [p for p in model.parameters if p.name not in fixed] + model.algebraics
    )
    constants = [p for p in model.parameters if p.name in fixed]
    outputs = stack(o for o in model.outputs if o.name in measured)
    dynamics = [model.dynamics[state.name] for state in model.states]
    results = ca.vertcat(*dynamics, stack(model.equations), outputs)
    function = ca.Function(
        "f",
        [
            ca.vertcat(unknowns, stack(knowns_of(model))),
            stack(constants),
            stack(model.disturbances),
        ],
        [results, ca.jacobian(results, unknowns)],
    )
    random, size, blocks = np.random.default_rng(0), unknowns.numel(), []
    centre, scale = region.centre[:size], region.scale[:size]
    for attempt in range(32 + 4 * len(terms) // nx):
        reach = _REACHES[attempt % len(_REACHES)] * random.normal(size=len(region.centre))
        point = region.centre + region.scale * reach
        for bound, is_beyond in ((region.lower, np.less), (region.upper, np.greater)):
            inside = np.flatnonzero(is_beyond(point, bound))
            point[inside] = random.uniform(0, 1, len(inside)) * (bound - region.centre)[inside]
            point[inside] += region.centre[inside]
        value, jacobian = (r.full() for r in function(point, [fixed[p.name] for p in constants], 0))
        with np.errstate(all="ignore"):
            features = np.append((point[:size] - centre) / scale, 1.0)
            carried = features.copy() if model.discrete else np.zeros(size + 1)
            carried[:nx] = (value[:nx, 0] - centre[:nx] * model.discrete) / scale[:nx]
            block = (jacobian * scale)[:, moved] * features[by]
            sizes = np.abs(block).max(axis=1)
            own = np.flatnonzero(moved < nx)
            block[moved[own], own] -= (scale[moved] * carried[by])[own]
            block = np.hstack([block, (np.eye(len(value)) * value)[:, nx : nx + nz]])
            block /= np.maximum(sizes, np.abs(block).max(axis=1)).clip(1e-300)[:, None]
        blocks.append(block[np.isfinite(block).all(axis=1)])
    return np.vstack(blocks)


def _echelon(basis: Matrix) -> Matrix:
    """The same space in reduced row echelon form: each row lacks the earlier rows' first terms."""
    basis, done = basis.copy(), 0
    for column in range(basis.shape[1]):
        if done == len(basis):
            break
        pivot = done + int(np.abs(basis[done:, column]).argmax())
        if abs(basis[pivot, column]) > _NEGLIGIBLE * np.abs(basis[pivot]).max():
            basis[[done, pivot]] = basis[[pivot, done]]
            basis[done] /= basis[done, column]
            others = np.arange(len(basis)) != done
            basis[others] -= np.outer(basis[others, column], basis[done])
            done += 1
    basis[np.abs(basis) < _ZERO * np.abs(basis).max(axis=1, keepdims=True, initial=0)] = 0
    return basis
