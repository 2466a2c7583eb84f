"""One step with active inequalities, against a general QP solver on dense matrices."""

import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model, linear_model
from support.linear import System, run

FACES = np.array([[1.0, 1, 0], [1, 1, 0], [2, 2, 0], [1, 0, 0], [0, -1, 1], [1, 0, 1]])


def solve_qp(rows, targets, normals, lower, upper):
    """min ‖rows · v - targets‖² with lower ≤ normals · v ≤ upper. None if that is infeasible."""
    daqp = pytest.importorskip("daqp")
    arrays = (
        rows.T @ rows,
        -rows.T @ targets,
        normals,
        np.minimum(upper, 1e30),
        np.maximum(lower, -1e30),
    )
    solution, _, status, _ = daqp.solve(*map(np.ascontiguousarray, arrays), primal_tol=1e-10)
    return solution if status > 0 else None


@functools.cache
def system_with_faces(seed):
    system = System.random(seed, nx=3)
    return system, linear_model(
        A=system.A, B=system.B, C=system.C, G=system.G, X=(FACES, [1, 1, 2, 1, 0.5, 1.5])
    )


@given(
    st.integers(0, 3), st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([0.0, 0.1, 1.0])
)
def test_random_constrained_linear_problems(structure, seed, samples, width):
    """The faces repeat, depend on each other and on a bound, and the range of w may be a point."""
    system, model = system_with_faces(structure)
    _, y, u = system.simulate(samples, seed, missing=0.2)
    u = 0.2 * u
    limits = {
        "x1": {"min": -1, "max": 1, "noise_max": 0.3},
        "w1": {"min": -width, "max": width},
        "y2": {"error_max": 3},
    }
    estimator = Estimator(model, system.config(limits, horizon=10))
    estimate = run(estimator, y, u)[-1]

    # v is the first state, then w and the process noise of each interval, all in std.
    size = 3 + 4 * (samples - 1)
    offset, flow = system.mean, system.std[:, None] * np.eye(3, size)
    rows, targets, faces, states = [np.eye(size)], [np.zeros(size)], [], []
    for k in range(samples):
        if k:
            w, noise = np.split(
                np.eye(4, size, 4 * k - 1) * np.append(system.disturbance, system.noise)[:, None],
                [1],
            )
            offset, flow = (
                system.A @ offset + system.B @ u[k],
                system.A @ flow + system.G @ w + noise,
            )
            faces += [(w[0], -width, width), (noise[0], -np.inf, 0.3)]
        states.append((offset, flow))
        for j in np.flatnonzero(~np.isnan(y[k])):
            rows.append(system.C[j] @ flow / system.sensor[j])
            targets.append([(y[k, j] - system.C[j] @ offset) / system.sensor[j]])
            faces += [(system.C[j] @ flow, y[k, j] - system.C[j] @ offset - 3, np.inf)] * int(
                j == 1
            )
        faces += [
            (f @ flow, -np.inf, c.max - f @ offset)
            for f, c in zip(FACES, model.constraints, strict=True)
        ]
        faces.append((flow[0], -1 - offset[0], 1 - offset[0]))
    best = solve_qp(
        np.vstack(rows), np.concatenate(targets), *map(np.array, zip(*faces, strict=True))
    )
    assert ("relaxed" in estimate.status) == (best is None)
    if best is not None:
        assert_allclose(estimator.window().x, [o + f @ best for o, f in states], atol=1e-6)


def test_one_step_on_a_nonlinear_model_solves_the_qp_of_its_linearisation():
    m = Model("predators")
    a, b = m.state("a"), m.state("b")
    x, f, h = ca.vertcat(a, b), ca.vertcat(a + 0.2 * a * (1 - b), b + 0.2 * b * (a - 1)), a * b + a
    m.next(a, f[0])
    m.next(b, f[1])
    m.output("y", h)
    function = ca.Function("f", [x], [f, ca.jacobian(f, x), h, ca.jacobian(h, x)])
    states = {
        name: {"initial": 1, "std": 0.3, "noise": 0.05, "min": 0.9, "max": 1.15} for name in "ab"
    }
    estimator = Estimator(
        m, {"horizon": 5, "starts": 1, "states": states, "measurements": {"y": {"std": 0.05}}}
    )
    y = 2 + 0.6 * np.sin(np.arange(15) / 2)
    run(estimator, y[:-1])
    points = estimator.window().x[1:]
    points = np.vstack([points, function(points[-1])[0].full().T])
    estimator.step(14, y[-1])
    prior, pick = estimator.diagnostics(), np.eye(12).reshape(6, 2, 12)
    rows, targets = [prior.prior_weight @ pick[0]], [prior.prior_weight @ prior.prior_mean]
    for k, point in enumerate(points):
        value, F, output, H = (r.full() for r in function(point))
        rows += [H @ pick[k] / 0.05]
        targets += [(y[9 + k] - output[0] + H @ point) / 0.05]
        if k < 5:
            rows += [(pick[k + 1] - F @ pick[k]) / 0.05]
            targets += [(value[:, 0] - F @ point) / 0.05]
    best = solve_qp(
        np.vstack(rows), np.concatenate(targets), np.eye(12), np.full(12, 0.9), np.full(12, 1.15)
    )
    assert prior.active
    assert_allclose(estimator.window().x.ravel(), best, atol=1e-9)


def walk(state=(), sensor=(), **polyhedra):
    config = {
        "horizon": 4,
        "states": {"x1": {"initial": 0, "std": 1, "noise": 0.1, **dict(state)}},
        "measurements": {"y1": {"std": 0.1, **dict(sensor)}},
    }
    return Estimator(linear_model(A=1, C=1, **polyhedra), config)


def test_what_cannot_hold_is_relaxed_and_named_but_bounds_on_states_stay():
    estimator = walk({"max": 1}, {"error_max": 0.2})
    estimates = run(estimator, [0.9, 0.9, 1.5] + [0.9] * 8)
    assert estimates[2].status == "relaxed: y1 error_max" and estimates[2]["x1"] == 1
    assert estimates[-1].status == "ok"


def test_contradictory_constraints_are_relaxed_as_little_as_possible():
    estimate = walk(X=([[1], [-1]], [1, -2])).step(0, 7.0)
    assert estimate.status == "relaxed: X1 max, X2 max"
    assert estimate["x1"] == pytest.approx(1.5, abs=1e-6)


def test_a_polyhedron_on_the_measurement_error():
    assert walk({"std": 0.01}, V=([[2], [-1]], [1, 1])).step(0, 2.0)["x1"] == pytest.approx(1.5)


def test_many_active_bounds_at_once():
    config = {
        "horizon": 150,
        "states": {"x1": {"initial": 0, "std": 1, "noise": 1, "min": 0}},
        "measurements": {"y1": {"std": 0.1}},
    }
    run(estimator := Estimator(linear_model(A=1, C=1), config), [-1.0] * 160)
    assert_allclose(estimator.window().x, 0, atol=1e-9)
