"""The model that users write."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from mhe_ros.errors import ModelError, suggest


@dataclass(frozen=True)
class Quantity:
    """A named scalar: a declared symbol, or an expression of them."""

    name: str
    expression: ca.SX
    unit: str = ""
    angle: bool = False
    default: float | None = None
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True)
class ErrorConstraint:
    name: str
    weights: dict[str, float]
    min: float
    max: float


class Model:
    """Dynamics, outputs and constraints, written with scalar CasADi `SX` symbols.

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
        self.discrete = False
        self._symbol_names: dict[int, str] = {}
        self._taken: set[str] = set()

    def state(self, name: str, unit: str = "", angle: bool = False) -> ca.SX:
        """A differential or discrete state. An angle is reported in [-π, π)."""
        return self._declare(self.states, name, unit=unit, angle=angle)

    def algebraic(self, name: str, unit: str = "") -> ca.SX:
        """A state that the model's equations determine at every instant."""
        return self._declare(self.algebraics, name, unit=unit)

    def input(self, name: str, unit: str = "") -> ca.SX:
        """A known signal, which holds its value until the next one."""
        return self._declare(self.inputs, name, unit=unit)

    def parameter(self, name: str, default: float | None = None, unit: str = "") -> ca.SX:
        """A constant, fixed or estimated as the configuration says."""
        if default is not None:
            default = self._number(default, f"the default of parameter '{name}'")
        return self._declare(self.parameters, name, unit=unit, default=default)

    def disturbance(self, name: str, unit: str = "") -> ca.SX:
        """Unknown noise, constant over an interval and independent between intervals."""
        return self._declare(self.disturbances, name, unit=unit)

    def ode(self, state: ca.SX, expr: Any) -> None:
        """Set d(state)/dt = expr."""
        self._set_dynamics(state, expr, discrete=False)

    def next(self, state: ca.SX, expr: Any) -> None:
        """Set the value of `state` one step later."""
        self._set_dynamics(state, expr, discrete=True)

    def equation(self, expr: Any) -> None:
        """Add 0 = expr. The equations must determine the algebraic states (index 1)."""
        label = f"equation {len(self.equations) + 1}"
        expression = self._scalar(expr, label)
        self._refuse_disturbances(expression, label)
        self.equations.append(Quantity(label, expression))

    def output(self, name: str, expr: Any, unit: str = "", angle: bool = False) -> None:
        """Something that a sensor can measure. An angle's residual wraps."""
        self._require_new(name, names_of(self.outputs))
        self._require_unit(name, unit)
        expression = self._scalar(expr, f"output '{name}'")
        self._refuse_disturbances(expression, f"output '{name}'")
        self.outputs.append(Quantity(name, expression, unit, angle))

    def constraint(
        self, name: str, expr: Any, min: float | None = None, max: float | None = None
    ) -> None:
        """Hold min ≤ expr ≤ max at every sample of the window."""
        lower, upper = self._range(name, min, max)
        expression = self._scalar(expr, f"constraint '{name}'")
        self.constraints.append(Quantity(name, expression, min=lower, max=upper))

    def error_constraint(
        self,
        name: str,
        weights: Mapping[str, float],
        min: float | None = None,
        max: float | None = None,
    ) -> None:
        """Hold min ≤ Σ weight · (reading - output) ≤ max, where all these outputs are read."""
        lower, upper = self._range(name, min, max)
        outputs = names_of(self.outputs)
        for output in weights:
            if output not in outputs:
                raise self._error(f"there is no output '{output}'; {suggest(output, outputs)}")
        numbers = {key: self._number(w, f"the weight of '{key}'") for key, w in weights.items()}
        self.error_constraints.append(ErrorConstraint(name, numbers, lower, upper))

    def check(self) -> None:
        """Raise `ModelError` unless the model is complete."""
        if not self.states:
            raise self._error("it has no state")
        if missing := [name for name in names_of(self.states) if name not in self.dynamics]:
            raise self._error(f"no ode() or next() was given for {', '.join(missing)}")
        if len(self.equations) != len(self.algebraics):
            raise self._error(
                f"it has {len(self.algebraics)} algebraic states and {len(self.equations)} "
                "equations; the numbers must be equal"
            )

    def _range(self, name: str, least: float | None, most: float | None) -> tuple[float, float]:
        label = f"constraint '{name}'"
        self._require_new(
            name, [c.name for c in self.error_constraints] + names_of(self.constraints)
        )
        if least is None and most is None:
            raise self._error(f"{label} needs min, max or both")
        lower = -math.inf if least is None else self._number(least, f"min of {label}")
        upper = math.inf if most is None else self._number(most, f"max of {label}")
        if lower > upper:
            raise self._error(f"{label} has min {lower:g} above max {upper:g}")
        return lower, upper

    def _declare(self, group: list[Quantity], name: str, **details: Any) -> ca.SX:
        self._require_new(name, self._taken)
        self._require_unit(name, details["unit"])
        symbol = ca.SX.sym(name)
        group.append(Quantity(name, symbol, **details))
        self._symbol_names[symbol.element_hash()] = name
        self._taken.add(name)
        return symbol

    def _set_dynamics(self, state: ca.SX, expr: Any, discrete: bool) -> None:
        call, states = "next()" if discrete else "ode()", names_of(self.states)
        is_symbol = isinstance(state, ca.SX) and state.is_scalar() and state.is_symbolic()
        name = self._symbol_names.get(state.element_hash()) if is_symbol else None
        if name is None or name not in states:
            raise self._error(
                f"{call} takes a symbol that state() returned, not {state!r}; "
                + suggest(state, states)
            )
        if name in self.dynamics:
            raise self._error(f"the dynamics of '{name}' are given twice")
        if self.dynamics and discrete != self.discrete:
            raise self._error("ode() and next() cannot be mixed in one model")
        self.dynamics[name] = self._scalar(expr, f"{call} of '{name}'")
        self.discrete = discrete

    def _scalar(self, expr: Any, label: str) -> ca.SX:
        try:
            expression = ca.SX(expr)
        except (NotImplementedError, TypeError, RuntimeError):
            found = type(expr).__name__
            raise self._error(f"{label} must be a CasADi SX expression, not {found}") from None
        if not expression.is_scalar():
            raise self._error(f"{label} must be a scalar, not of shape {expression.shape}")
        if expression.is_constant() and math.isnan(float(expression)):
            raise self._error(f"{label} is NaN; on symbols use casadi.sqrt, not math.sqrt")
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in self._symbol_names:
                raise self._error(f"{label} uses '{symbol}', which this model did not declare")
        return ca.densify(expression)

    def _refuse_disturbances(self, expression: ca.SX, label: str) -> None:
        for disturbance in self.disturbances:
            if ca.depends_on(expression, disturbance.expression):
                raise self._error(
                    f"{label} uses the disturbance '{disturbance.name}', which has a value only "
                    "between samples; use it in ode(), next() or constraint()"
                )

    def _require_new(self, name: str, taken: Iterable[str]) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise self._error(f"a name must be printable text, not {name!r}")
        if name in taken:
            raise self._error(f"'{name}' is declared twice")

    def _require_unit(self, name: str, unit: Any) -> None:
        if isinstance(unit, int | float):
            raise self._error(
                f"the unit of '{name}' is text, such as 'm', and not {unit!r}. There is no `size=` "
                "yet: declare each entry of a vector under a name of its own"
            )

    def _number(self, value: Any, label: str) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError, RuntimeError):
            number = math.nan
        if math.isnan(number):
            raise self._error(f"{label} must be a number, not {value!r}")
        return number

    def _error(self, problem: str) -> ModelError:
        return ModelError(f"model '{self.name}': {problem}")


def names_of(quantities: Iterable[Quantity]) -> list[str]:
    return [quantity.name for quantity in quantities]


def stack(quantities: Iterable[Quantity]) -> ca.SX:
    """Their expressions as one column, which may be empty."""
    return ca.vertcat(ca.SX(0, 1), *(quantity.expression for quantity in quantities))
