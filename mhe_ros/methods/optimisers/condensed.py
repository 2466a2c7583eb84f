"""The solved window as a function of its shocks alone, with the exact Hessian.

ξ is the arrival shock, then each node's shocks. The dynamics are eliminated: v_k moves by
`flow[k]` · δξ. Half the cost is used throughout, so that the shocks' own Hessian is I.
"""

import functools

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix, Stack
from mhe_ros.methods.optimisers import stages
from mhe_ros.methods.optimisers.gauge import Gauge
from mhe_ros.solver.records import BINDING, CAUCHY, HUBER, Problem

Indices = NDArray[np.intp]


class Condensed:
    def __init__(self, problem: Problem, config: Config, gauge: Gauge | None) -> None:
        self._gauge = gauge
        self._problem, self._model = problem, stages.symbolic_model(config, problem)
        self._weights = stages.limit_weights(problem)
        self._interval_hessian = functools.lru_cache(maxsize=64)(
            lambda steps: self._hessian_of(self._model.interval(steps), steps)
        )
        self._node_hessian = self._hessian_of(self._model.node)
        self._interval_hessian(1 if config.model.discrete else config.substeps)

    def flow(self, nodes: int) -> Stack:
        problem, plant, noise = self._problem, self._problem.plant, self._problem.noise
        nx, ns, nv = plant.nx, plant.ns, plant.nv
        flow = np.zeros((nodes, nv, ns + nodes * nv))
        flow[0, :ns, :ns] = problem.window.arrival_root[:, :ns]
        for k in range(nodes):
            own = slice(ns + k * nv, ns + (k + 1) * nv)
            flow[k, ns:, own] = noise.disturbance_root[:, :nv]
            if k + 1 < nodes:
                flow[k + 1, :nx] = problem.linear.transition[k, :, :nv] @ flow[k]
                flow[k + 1, :nx, own] += problem.window.noise_root[k, :, :nv]
                flow[k + 1, nx:ns] = flow[k, nx:ns]
        return flow

    def limit_normals(self, flow: Stack, nodes: Indices, limits: Indices) -> Matrix:
        """The gradient in ξ of each pair of a node and a limit."""
        problem, (size, nv, _), ns = self._problem, flow.shape, self._problem.plant.ns
        normals = np.einsum("cv,cvx->cx", self._on_stage(nodes, limits), flow[nodes])
        roots = stages.noise_roots(problem, size)[nodes]
        shocks = ns + nv * nodes[:, None] + np.arange(problem.plant.nx)
        on_shocks = np.einsum("ci,cij->cj", self._weights[2][limits], roots)
        normals[np.arange(len(nodes))[:, None], shocks] += on_shocks
        return normals

    def reading_rows(self, flow: Stack) -> Stack:
        """The gradients in ξ of the outputs, in units of their noise."""
        _, whitening = stages.residuals(self._problem, slice(len(flow)))
        return whitening @ self._jacobian(len(flow))[:, : whitening.shape[1]] @ flow

    def inverse_root(self) -> Matrix | None:
        """L with L Lᵀ the inverse of the Lagrangian's Hessian along the active inequalities.
        None unless the second-order condition holds."""
        window = self._problem.window
        flow, (nodes, limits) = self.flow(window.size), np.nonzero(window.active[: window.size])
        normals = self.limit_normals(flow, nodes, limits)
        hessian = self._hessian(flow, nodes, limits, normals)
        if not np.isfinite(hessian).all():
            return None
        held = normals[np.abs(window.active[nodes, limits]) == BINDING]
        held = held / np.linalg.norm(held, axis=1, keepdims=True).clip(1e-300)
        free = linalg.null_space(held) if len(held) else np.eye(len(hessian))
        try:
            factor = np.linalg.cholesky(free.T @ hessian @ free)
        except np.linalg.LinAlgError:
            return None
        return np.asarray(linalg.solve_triangular(factor, free.T, lower=True, check_finite=False).T)

    def _hessian(self, flow: Stack, nodes: Indices, limits: Indices, normals: Matrix) -> Matrix:
        problem, window, (size, nv, length) = self._problem, self._problem.window, flow.shape
        nx, ns, jacobian = problem.plant.nx, problem.plant.ns, self._jacobian(size)
        errors, whitening = stages.residuals(problem, slice(size))
        slopes, curvatures = self._loss_derivatives(np.einsum("kij,kj->ki", whitening, errors))
        # The Lagrangian's weight on each of a node's functions, and its gradient in v.
        on_functions = np.zeros(jacobian.shape[:2])
        on_functions[:, : errors.shape[1]] = -np.einsum("ki,kij->kj", slopes, whitening)
        on_stage = np.einsum("kf,kfv->kv", on_functions, jacobian)
        if len(nodes):
            gradient = np.concatenate([window.arrival_shock[:ns], window.shock[:size, :nv].ravel()])
            gradient += np.einsum("kv,kvx->x", on_stage, flow)
            multipliers = np.linalg.lstsq(normals.T, -gradient, rcond=None)[0][:, None]
            np.add.at(on_functions, nodes, multipliers * self._weights[1][limits])
            np.add.at(on_stage, nodes, multipliers * self._on_stage(nodes, limits))

        inputs = stages.knowns_at(problem, size)
        at_nodes = window.point[:size, :nv].T, window.algebraic[:size].T, inputs.T, on_functions.T
        blocks = self._node_hessian(*at_nodes).full().T.reshape(size, nv, nv)
        adjoint = on_stage[-1, :nx]
        for k in range(size - 2, -1, -1):
            held, lengths = stages.steps_of(problem, k)
            arguments = window.point[k, :nv], window.algebraic[k], held, lengths, adjoint
            blocks[k] += self._interval_hessian(len(lengths))(*arguments).full()
            adjoint = on_stage[k, :nx] + adjoint @ problem.linear.transition[k, :, :nx]
        is_held = problem.excitation.is_held == 1
        blocks[:, is_held] = blocks[:, :, is_held] = 0
        rows = self.reading_rows(flow).reshape(-1, length)
        seen = self._gauge.seen_by_model(flow) if self._gauge else flow
        second_order = seen.reshape(-1, length).T @ (blocks @ seen).reshape(-1, length)
        return np.asarray(np.eye(length) + (rows.T * curvatures.ravel()) @ rows + second_order)

    def _loss_derivatives(self, deviations: Matrix) -> tuple[Matrix, Matrix]:
        """ρ'/2 and ρ''/2."""
        noise = self._problem.noise
        ratio = np.abs(deviations) / noise.loss_scale
        is_linear, is_cauchy = (noise.loss == HUBER) & (ratio > 1), noise.loss == CAUCHY
        weight = 1 / np.where(is_linear, ratio, np.where(is_cauchy, 1 + ratio**2, 1))
        return weight * deviations, np.where(is_cauchy, (1 - ratio**2) * weight**2, ~is_linear)

    def _jacobian(self, nodes: int) -> Stack:
        linear = self._problem.linear
        is_finite = linear.is_finite[:nodes, :, None] == 1
        return np.where(is_finite, linear.jacobian[:nodes, :, : self._problem.plant.nv], 0)

    def _on_stage(self, nodes: Indices, limits: Indices) -> Matrix:
        jacobian = self._jacobian(int(nodes.max(initial=0)) + 1)[nodes]
        return self._weights[0][limits] + np.einsum(
            "cf,cfv->cv", self._weights[1][limits], jacobian
        )

    def _hessian_of(self, function: ca.Function, steps: int = 1) -> ca.Function:
        """The Hessian in v of a weighted sum of its results. The weights are one more argument."""
        arguments, weights = function.mx_in(), ca.MX.sym("weights", function.size1_out(0))
        hessian, _ = ca.hessian(ca.dot(weights, function(*arguments)), arguments[0])
        return self._model.finished("hessian", [*arguments, weights], [ca.densify(hessian)], steps)
