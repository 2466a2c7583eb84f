"""The kernels' discretisation as CasADi functions, for methods that need second derivatives."""

import functools
from collections.abc import Mapping, Sequence

import casadi as ca

from mhe_ros.declaration.user_model import Model, stack
from mhe_ros.integration.compiler import RADAU_POINTS, differentiation_matrix

# The steps of a longer gap become a loop, as derivatives of them all would take seconds to build.
_MOST_UNROLLED = 32


class SymbolicModel:
    """v is the stage variable (x, p, w). Each z is only a first guess."""

    def __init__(
        self, model: Model, fixed: Mapping[str, float], measured: Sequence[str], integrator: str
    ) -> None:
        x, z, u = stack(model.states), stack(model.algebraics), stack(model.inputs)
        estimated = stack(p for p in model.parameters if p.name not in fixed)
        rest = ca.vertcat(estimated, stack(model.disturbances))
        constants = [p for p in model.parameters if p.name in fixed]
        values = ca.SX(ca.DM([fixed[p.name] for p in constants]))

        def function(expression: ca.SX) -> ca.Function:
            known = ca.substitute(expression, stack(constants), values) if constants else expression
            return ca.Function("f", [x, rest, z, u], [known])

        self._f = function(ca.vertcat(*(model.dynamics[state.name] for state in model.states)))
        self._g = function(stack(model.equations))
        self._h = function(
            stack([o for o in model.outputs if o.name in measured] + model.constraints)
        )
        self.nx, self.nz, self.nu, self.nv = (
            x.numel(),
            z.numel(),
            u.numel(),
            x.numel() + rest.numel(),
        )
        self._is_discrete = model.discrete
        self._points = [] if model.discrete else RADAU_POINTS.get(integrator, [])
        self.is_explicit = not self._points and not self.nz
        self.interval = functools.lru_cache(maxsize=64)(self._interval)

    @functools.cached_property
    def node(self) -> ca.Function:
        """(v, z, u) → the measured outputs, the constraints and z."""
        v, guess, u = self._symbols(1)
        x, rest = v[: self.nx], v[self.nx :, 0]
        z = self._consistent(x, rest, guess, u)
        return self.finished("node", [v, guess, u], [ca.vertcat(self._h(x, rest, z, u), z)])

    def finished(
        self, name: str, inputs: list[ca.MX], outputs: list[ca.MX], steps: int = 1
    ) -> ca.Function:
        function = ca.Function(name, inputs, outputs)
        return function.expand() if self.is_explicit and steps <= _MOST_UNROLLED else function

    def _interval(self, steps: int) -> ca.Function:
        """(v, z, each step's inputs and their rates, the steps' lengths) → x at the end."""
        (v, guess, inputs), lengths = self._symbols(2 * steps), ca.MX.sym("h", steps)
        xz, rest = ca.vertcat(v[: self.nx], guess), v[self.nx :, 0]
        held = ca.reshape(inputs, 2 * self.nu, steps)
        if steps <= _MOST_UNROLLED:
            for i in range(steps):
                xz = self._step(xz, rest, held[:, i], lengths[i])
        else:
            one = [ca.MX.sym("one", part.size1()) for part in (xz, rest, held, lengths.T)]
            repeated = ca.Function("step", one, [self._step(*one)]).mapaccum(steps)
            xz = repeated(xz, ca.repmat(rest, 1, steps), held, lengths.T)[:, -1]
        return self.finished("interval", [v, guess, inputs, lengths], [xz[: self.nx]], steps)

    def _step(self, xz: ca.MX, rest: ca.MX, ramp: ca.MX, h: ca.MX) -> ca.MX:
        x, z = xz[: self.nx], xz[self.nx :, 0]
        u, rate = ramp[: self.nu, 0], ramp[self.nu :, 0]
        if self._is_discrete:
            return ca.vertcat(self._f(x, rest, self._consistent(x, rest, z, u), u), z)
        if self._points:
            start = ca.repmat(xz, len(self._points))
            return self._collocation(start, ca.vertcat(x, rest, ramp, h))[-self.nx - self.nz :, 0]
        slopes = [self._f(x, rest, z, u)]
        for ahead in (h / 2, h / 2, h):
            slopes.append(self._f(x + ahead * slopes[-1], rest, z, u + ahead * rate))
        return ca.vertcat(x + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]), z)

    def _symbols(self, steps: int) -> tuple[ca.MX, ca.MX, ca.MX]:
        return ca.MX.sym("v", self.nv), ca.MX.sym("z", self.nz), ca.MX.sym("u", steps * self.nu)

    def _consistent(self, x: ca.MX, rest: ca.MX, guess: ca.MX, u: ca.MX) -> ca.MX:
        return self._algebraic(guess, ca.vertcat(x, rest, u)) if self.nz else guess

    @functools.cached_property
    def _algebraic(self) -> ca.Function:
        x, rest, z, u = self._g.sx_in()
        return _root_finder(z, ca.vertcat(x, rest, u), self._g(x, rest, z, u))

    @functools.cached_property
    def _collocation(self) -> ca.Function:
        (x, rest, _, u), h, nx = self._f.sx_in(), ca.SX.sym("h"), self.nx
        stages = ca.SX.sym("stages", nx + self.nz, len(self._points))
        slopes = (stages[:nx, :] - x) @ differentiation_matrix(self._points).T
        residuals, rate = [], ca.SX.sym("rate", self.nu)
        for r, point in enumerate(self._points):
            at = stages[:nx, r], rest, stages[nx:, r], u + point * h * rate
            residuals += [slopes[:, r] - h * self._f(*at), self._g(*at)]
        knowns = ca.vertcat(x, rest, u, rate, h)
        return _root_finder(ca.vec(stages), knowns, ca.vertcat(*residuals))


def _root_finder(unknowns: ca.SX, knowns: ca.SX, residual: ca.SX) -> ca.Function:
    function = ca.Function("residual", [unknowns, knowns], [residual])
    options = {"error_on_fail": False, "max_iter": 50, "show_eval_warnings": False}
    return ca.rootfinder("root", "newton", function, options)
