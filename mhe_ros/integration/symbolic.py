"""The kernels' discretisation as CasADi functions, for methods that need second derivatives."""

import functools
from collections.abc import Mapping, Sequence

import casadi as ca

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.rotation import inverse, product, small_turn
from mhe_ros.declaration.user_model import Model, knowns_of
from mhe_ros.integration.compiler import RADAU_POINTS, differentiation_matrix
from mhe_ros.integration.workspace import Plant

# The steps of a longer gap become a loop, as derivatives of them all would take seconds to build.
_MOST_UNROLLED = 32


class SymbolicModel:
    """v is the stage variable (x, p, w). Each z is only a first guess.

    u has the inputs, the model's hidden symbols, and the next node's bases. Rotations are in
    `charts`.
    """

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        measured: Sequence[str],
        integrator: str,
        plant: Plant,
    ) -> None:
        x, z = stack(model.states), stack(model.algebraics)
        u = ca.vertcat(stack(knowns_of(model)), ca.SX.sym("ahead", 4 * len(plant.rotations)))
        self._turns = [
            (slice(i, i + 3), slice(at, at + 4), len(plant.knowns) + 4 * n)
            for n, (i, at) in enumerate((plant.rotations - [0, plant.nv + plant.nz]).tolist())
        ]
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
        self._is_discrete, self._is_second_order = model.discrete, plant.is_second_order
        self._points = [] if model.discrete else RADAU_POINTS.get(integrator, [])
        self.is_explicit = not self._points and not self.nz
        self.interval = functools.lru_cache(maxsize=64)(self._interval)

    @functools.cached_property
    def node(self) -> ca.Function:
        """(v, z, u) → the measured outputs, the constraints and z."""
        v, guess, u = self._symbols(1)
        seen, bases = self._from_charts(v, u)
        x, rest, knowns = seen[: self.nx], seen[self.nx :, 0], self._with_bases(u, bases)
        z = self._consistent(x, rest, guess, knowns)
        return self.finished("node", [v, guess, u], [ca.vertcat(self._h(x, rest, z, knowns), z)])

    def finished(
        self, name: str, inputs: list[ca.MX], outputs: list[ca.MX], steps: int = 1
    ) -> ca.Function:
        function = ca.Function(name, inputs, outputs)
        return function.expand() if self.is_explicit and steps <= _MOST_UNROLLED else function

    def _interval(self, steps: int) -> ca.Function:
        """(v, z, each step's inputs and their rates, the steps' lengths) → x at the end."""
        (v, guess, inputs), lengths = self._symbols(2 * steps), ca.MX.sym("h", steps)
        held = ca.reshape(inputs, 2 * self.nu, steps)
        seen, bases = self._from_charts(v, held[:, 0])
        xz, rest = ca.vertcat(seen[: self.nx], guess, bases), seen[self.nx :, 0]
        if steps <= _MOST_UNROLLED:
            for i in range(steps):
                xz = self._step(xz, rest, held[:, i], lengths[i])
        else:
            one = [ca.MX.sym("one", part.size1()) for part in (xz, rest, held, lengths.T)]
            repeated = ca.Function("step", one, [self._step(*one)]).mapaccum(steps)
            xz = repeated(xz, ca.repmat(rest, 1, steps), held, lengths.T)[:, -1]
        end = self._to_charts(xz[: self.nx], xz[self.nx + self.nz :, 0], held[:, 0])
        return self.finished("interval", [v, guess, inputs, lengths], [end], steps)

    def _from_charts(self, v: ca.MX, u: ca.MX) -> tuple[ca.MX, ca.MX]:
        """v and the bases as the model sees them."""
        v, bases = ca.MX(v), ca.MX(0, 1)
        for theta, base, _ in self._turns:
            x, y, half = ca.vertsplit(v[theta] / 2)
            chart = product(ca.vertcat(0, 0, ca.sin(half), ca.cos(half)), ca.vertcat(x, y, 0, 1))
            bases, v[theta] = ca.vertcat(bases, product(chart, u[base])), 0
        return v, bases

    def _to_charts(self, x: ca.MX, bases: ca.MX, u: ca.MX) -> ca.MX:
        for n, (theta, _, ahead) in enumerate(self._turns):
            if theta.start < self.nx:
                apart = product(bases[4 * n : 4 * n + 4], inverse(u[ahead : ahead + 4]))
                a, b, c, w = ca.vertsplit(apart)
                tilt = 2 * ca.vertcat(w * a + c * b, w * b - c * a) / (w * w + c * c)
                x[theta] = ca.vertcat(tilt, ca.atan2(2 * w * c, w * w - c * c))
        return x

    def _with_bases(self, u: ca.MX, bases: ca.MX) -> ca.MX:
        u = ca.MX(u)
        for n, (_, base, _) in enumerate(self._turns):
            u[base] = bases[4 * n : 4 * n + 4]
        return u

    def _step(self, state: ca.MX, rest: ca.MX, ramp: ca.MX, h: ca.MX) -> ca.MX:
        """The state is x, z and the bases."""
        bases = state[self.nx + self.nz :, 0]
        xz = self._plain_step(state[: self.nx + self.nz], rest, self._with_bases(ramp, bases), h)
        for n, (theta, _, _) in enumerate(self._turns):
            if theta.start < self.nx:
                turned = product(small_turn(xz[theta]), bases[4 * n : 4 * n + 4])
                bases[4 * n : 4 * n + 4], xz[theta] = turned / ca.norm_2(turned), 0
        return ca.vertcat(xz, bases)

    def _plain_step(self, xz: ca.MX, rest: ca.MX, ramp: ca.MX, h: ca.MX) -> ca.MX:
        x, z = xz[: self.nx], xz[self.nx :, 0]
        u, rate = ramp[: self.nu, 0], ramp[self.nu :, 0]
        if self._is_discrete:
            return ca.vertcat(self._f(x, rest, self._consistent(x, rest, z, u), u), z)
        if self._points:
            start = ca.repmat(xz, len(self._points))
            return self._collocation(start, ca.vertcat(x, rest, ramp, h))[-self.nx - self.nz :, 0]
        slopes = [self._f(x, rest, z, u)]
        if self._is_second_order:
            return ca.vertcat(x + h * self._f(x + h / 2 * slopes[0], rest, z, u + h / 2 * rate), z)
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
