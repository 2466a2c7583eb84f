"""The model that users write."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from mhe_ros.declaration import rotation as turns
from mhe_ros.declaration.checks import Checks
from mhe_ros.declaration.groups import Group
from mhe_ros.declaration.lookup import interpolated
from mhe_ros.declaration.quantities import ErrorConstraint, Quantity, names_of, stack
from mhe_ros.errors import suggest

Axes = Sequence[str] | None


class Model:
    """Dynamics, outputs and constraints, written with CasADi `SX` symbols.

    `axes` or `size` makes a declaration a vector, whose parts are named `position_x` or `rod_0`.
    The order of declaration is the order in every array.
    """

    def __init__(self, name: str) -> None:
        self.name = str(name)
        self.states: list[Quantity] = []
        self.algebraics: list[Quantity] = []
        self.inputs: list[Quantity] = []
        self.parameters: list[Quantity] = []
        self.disturbances: list[Quantity] = []
        self.equations: list[Quantity] = []
        self.outputs: list[Quantity] = []
        self.constraints: list[Quantity] = []
        self.error_constraints: list[ErrorConstraint] = []
        self.dynamics: dict[str, ca.SX] = {}
        self.starts: dict[str, ca.SX] = {}
        self.std_factors: dict[str, ca.SX] = {}
        self.lever_arms: dict[str, str] = {}  # from outputs to the inputs that stand for them
        self.groups: dict[str, Group] = {}  # of symbols
        self.output_groups: dict[str, Group] = {}
        self.rotations: dict[str, turns.Rotation] = {}
        # What the solver fills in: the time, the rotations' bases, and readings of rotations.
        self.hidden: dict[tuple[str, str], list[Quantity]] = {}
        self.discrete = False
        self._checks = Checks(self.name)
        self._taken: set[str] = set()

    def state(
        self,
        name: str,
        unit: str = "",
        angle: bool = False,
        *,
        axes: Axes = None,
        size: int | None = None,
    ) -> ca.SX:
        """A differential or discrete state. An angle is reported in [-π, π)."""
        return self._declare(self.states, name, unit, axes, size, angle=angle)

    def rotation(self, name: str) -> ca.SX:
        """A state that is a rotation: the 3 x 3 matrix that turns the body's axes into the
        world's. Its rate in `ode` is the angular velocity in the body's axes."""
        return self._declare(self.states, name, "rad", None, None, is_rotation=True)

    def algebraic(
        self, name: str, unit: str = "", *, axes: Axes = None, size: int | None = None
    ) -> ca.SX:
        """A state that the model's equations determine at every instant."""
        return self._declare(self.algebraics, name, unit, axes, size)

    def input(
        self, name: str, unit: str = "", *, axes: Axes = None, size: int | None = None
    ) -> ca.SX:
        """A known signal, which holds its value until the next one."""
        return self._declare(self.inputs, name, unit, axes, size)

    def parameter(
        self,
        name: str,
        default: float | Sequence[float] | None = None,
        unit: str = "",
        *,
        axes: Axes = None,
        size: int | None = None,
        rotation: bool = False,
    ) -> ca.SX:
        """A constant, fixed or estimated as the configuration says. A rotation is a 3 x 3 matrix,
        and its default a rotation vector, which is zero unless given."""
        if rotation:
            unit, default = unit or "rad", 0.0 if default is None else default
        return self._declare(self.parameters, name, unit, axes, size, rotation, default=default)

    def disturbance(
        self, name: str, unit: str = "", *, axes: Axes = None, size: int | None = None
    ) -> ca.SX:
        """Unknown noise, constant over an interval and independent between intervals."""
        return self._declare(self.disturbances, name, unit, axes, size)

    @property
    def time(self) -> ca.SX:
        """Seconds since the first sample or input."""
        return self._hide("time", "", [0.0])

    def lever_arm(self, output: str) -> ca.SX:
        """Where the sensor of that output sits on the body, as its `mount` says. Else zero."""
        self.lever_arms[output] = f"{output}_lever_arm"
        return self.input(self.lever_arms[output], "m", axes="xyz")

    def lookup(self, x: Any, grid: Sequence[float], values: Any) -> ca.SX:
        """A table, interpolated linearly and held beyond its ends. `values` may be estimated."""
        at, table = (self._checks.expression(part, "lookup()") for part in (x, values))
        try:
            return interpolated(at, grid, table)
        except ValueError as error:
            raise self._checks.error(f"lookup() {error}") from None

    def ode(self, state: ca.SX, expr: Any) -> None:
        """Set d(state)/dt = expr."""
        self._set_dynamics(state, expr, discrete=False)

    def next(self, state: ca.SX, expr: Any) -> None:
        """Set the value of `state` one step later."""
        self._set_dynamics(state, expr, discrete=True)

    def start(self, state: ca.SX, expr: Any) -> None:
        """Take the state's initial value from the first inputs, unless `initial` is configured."""
        names, rotation = self._states_in(state, "start()")
        label = f"start() of '{rotation.name if rotation else names[0]}'"
        if rotation:
            values = turns.vector_of(turns.quaternion_of(self._checks.matrix(expr, label)))
        else:
            values = self._checks.column(expr, len(names), label)
        if ca.depends_on(values, stack(self.states + self.algebraics + self.disturbances)):
            raise self._checks.error(f"{label} may use only inputs and parameters")
        self.starts.update(zip(names, ca.vertsplit(values), strict=True))

    def equation(self, expr: Any) -> None:
        """Add 0 = expr. The equations must determine the algebraic states (index 1)."""
        label = f"equation {len(self.equations) + 1}"
        expression = self._without_disturbances(self._checks.expression(expr, label), label)
        for part in ca.vertsplit(ca.vec(expression)):
            self.equations.append(Quantity(f"equation {len(self.equations) + 1}", part))

    def output(
        self,
        name: str,
        expr: Any,
        unit: str = "",
        angle: bool = False,
        *,
        axes: Axes = None,
        size: int | None = None,
        rotation: bool = False,
        std_factor: Any = None,
    ) -> None:
        """Something that a sensor can measure. An angle's residual wraps, and that of a rotation
        is a turn about the world's axes. `std_factor` multiplies the std of each reading, with the
        value that it has when the reading comes. From a million on, the reading is not used."""
        checks, label = self._checks, f"output '{name}'"
        taken = [*names_of(self.outputs), *self.output_groups]
        group, names = checks.names(name, taken, axes, size, rotation)
        unit = checks.unit(name, unit or "rad" * rotation)
        values = checks.matrix(expr, label) if rotation else checks.column(expr, len(names), label)
        self._without_disturbances(values, label)
        if std_factor is not None:
            factors = checks.expression(std_factor, label := f"std_factor of {label}")
            factors = ca.repmat(factors, len(names)) if factors.is_scalar() else factors
            factors = self._without_disturbances(checks.column(factors, len(names), label), label)
            self.std_factors.update(zip(names, ca.vertsplit(factors), strict=True))
        if rotation:  # Then reading minus output is the turn from the one to the other.
            reading, ours = self._hide("reading", name, [0.0] * 3), turns.quaternion_of(values)
            apart = turns.product(turns.any_turn(reading), turns.inverse(ours))
            values = reading - turns.vector_of(apart)
        parts = zip(names, ca.vertsplit(values), strict=True)
        self.outputs += [Quantity(part, value, unit, angle) for part, value in parts]
        self.output_groups |= {name: group} if group else {}

    def constraint(
        self,
        name: str,
        expr: Any,
        min: float | Sequence[float] | None = None,
        max: float | Sequence[float] | None = None,
        *,
        axes: Axes = None,
        size: int | None = None,
    ) -> None:
        """Hold min ≤ expr ≤ max at every sample of the window."""
        ranges = self._ranges(name, min, max, axes, size)
        values = ca.vertsplit(self._checks.column(expr, len(ranges), f"constraint '{name}'"))
        for (part, lower, upper), value in zip(ranges, values, strict=True):
            self.constraints.append(Quantity(part, value, min=lower, max=upper))

    def error_constraint(
        self,
        name: str,
        weights: Mapping[str, float],
        min: float | None = None,
        max: float | None = None,
    ) -> None:
        """Hold min ≤ Σ weight · (reading - output) ≤ max, where all these outputs are read."""
        ((_, lower, upper),), outputs = self._ranges(name, min, max), names_of(self.outputs)
        numbers: dict[str, float] = {}
        for key, weight in weights.items():
            if key not in outputs and key not in self.output_groups:
                raise self._checks.error(f"there is no output '{key}'; {suggest(key, outputs)}")
            parts = [key] if key in outputs else self.output_groups[key].parts
            given = self._checks.numbers(weight, len(parts), f"the weight of '{key}'")
            numbers.update(zip(parts, given, strict=True))
        self.error_constraints.append(ErrorConstraint(name, numbers, lower, upper))

    def check(self) -> None:
        """Raise `ModelError` unless the model is complete."""
        if not self.states:
            raise self._checks.error("it has no state")
        if missing := [name for name in names_of(self.states) if name not in self.dynamics]:
            raise self._checks.error(f"no ode() or next() was given for {', '.join(missing)}")
        for name in self.lever_arms.keys() - self.output_groups.keys():
            raise self._checks.error(f"lever_arm() names '{name}', which is no vector of outputs")
        if len(self.equations) != len(self.algebraics):
            raise self._checks.error(
                f"it has {len(self.algebraics)} algebraic states and {len(self.equations)} "
                "equations; the numbers must be equal"
            )

    def _ranges(
        self, name: str, least: Any, most: Any, axes: Axes = None, size: int | None = None
    ) -> list[tuple[str, float, float]]:
        checks, label = self._checks, f"constraint '{name}'"
        taken = [c.name for c in self.error_constraints] + names_of(self.constraints)
        _, names = checks.names(name, taken, axes, size)
        if least is None and most is None:
            raise checks.error(f"{label} needs min, max or both")
        lower = checks.numbers(-math.inf if least is None else least, len(names), f"min of {label}")
        upper = checks.numbers(math.inf if most is None else most, len(names), f"max of {label}")
        for low, high in zip(lower, upper, strict=True):
            if low > high:
                raise checks.error(f"{label} has min {low:g} above max {high:g}")
        return list(zip(names, lower, upper, strict=True))

    def _declare(
        self,
        kind: list[Quantity],
        name: str,
        unit: str,
        axes: Axes,
        size: int | None,
        is_rotation: bool = False,
        angle: bool = False,
        default: Any = None,
    ) -> ca.SX:
        checks = self._checks
        group, names = checks.names(name, self._taken, axes, size, is_rotation)
        unit, defaults = checks.unit(name, unit), list[Any]([None] * len(names))
        if default is not None:
            defaults = checks.numbers(default, len(names), f"the default of parameter '{name}'")
        pairs = zip(names, defaults, strict=True)
        parts = [Quantity(part, ca.SX.sym(part), unit, angle, value) for part, value in pairs]
        kind += parts
        checks.symbols |= {part.expression.element_hash(): part.name for part in parts}
        self._taken |= {name, *names}
        self.groups |= {name: group} if group else {}
        if not is_rotation:
            return stack(parts)
        base = self._hide("base", name, [0.0, 0.0, 0.0, 1.0])
        self.rotations[name] = turns.declared_rotation(name, stack(parts), base)
        return ca.SX(self.rotations[name].matrix)

    def _hide(self, role: str, name: str, defaults: list[float]) -> ca.SX:
        if (role, name) not in self.hidden:
            # No user's name has a line break.
            labels = [f"{role}\n{name}\n{i}" for i in range(len(defaults))]
            pairs = zip(labels, defaults, strict=True)
            parts = [Quantity(label, ca.SX.sym(role), default=value) for label, value in pairs]
            self._checks.symbols |= {part.expression.element_hash(): part.name for part in parts}
            self.hidden[role, name] = parts
        return stack(self.hidden[role, name])

    def _states_in(self, state: Any, call: str) -> tuple[list[str], turns.Rotation | None]:
        symbols, rotation, states = state, None, names_of(self.states)
        if isinstance(state, ca.SX) and state.shape == (3, 3):
            alike = (r for r in self.rotations.values() if ca.is_equal(r.matrix, state))
            symbols = rotation.turn if (rotation := next(alike, None)) else state
        is_symbolic = isinstance(symbols, ca.SX) and symbols.is_symbolic()
        parts = ca.vertsplit(ca.vec(symbols)) if is_symbolic else []
        names = [self._checks.symbols.get(part.element_hash(), "") for part in parts]
        if not names or not set(names) <= set(states):
            raise self._checks.error(
                f"{call} takes a symbol that state() returned, not {repr(symbols)[:80]}; "
                + suggest(symbols, states)
            )
        return names, rotation

    def _set_dynamics(self, state: ca.SX, expr: Any, discrete: bool) -> None:
        checks, call = self._checks, "next()" if discrete else "ode()"
        names, rotation = self._states_in(state, call)
        whole = next((name for name, g in self.groups.items() if g.parts == names), names[0])
        if self.dynamics.keys() & names:
            raise checks.error(f"the dynamics of '{whole}' are given twice")
        if self.dynamics and discrete != self.discrete:
            raise checks.error("ode() and next() cannot be mixed in one model")
        label = f"{call} of '{whole}'"
        if rotation and discrete:
            then = turns.quaternion_of(checks.matrix(expr, label))
            values = turns.vector_of(turns.product(then, turns.inverse(rotation.base)))
        else:
            values = checks.column(expr, len(names), label)
            values = turns.turn_rate(rotation.turn, state @ values) if rotation else values
        self.dynamics.update(zip(names, ca.vertsplit(values), strict=True))
        self.discrete = discrete

    def _without_disturbances(self, expression: ca.SX, label: str) -> ca.SX:
        for disturbance in self.disturbances:
            if ca.depends_on(expression, disturbance.expression):
                raise self._checks.error(
                    f"{label} uses the disturbance '{disturbance.name}', which has a value only "
                    "between samples; use it in ode(), next() or constraint()"
                )
        return expression


def hidden_of(model: Model) -> list[Quantity]:
    return [part for parts in model.hidden.values() for part in parts]


def knowns_of(model: Model) -> list[Quantity]:
    """The inputs, then what the solver fills in."""
    return model.inputs + hidden_of(model)
