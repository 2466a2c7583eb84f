"""Checks of what a model is given. Each error names the model and the cause."""

import math
from collections.abc import Container
from typing import Any

import casadi as ca
import numpy as np

from mhe_ros.declaration.groups import Group, group_of
from mhe_ros.errors import ModelError


class Checks:
    def __init__(self, model: str) -> None:
        self._model = model
        self.symbols: dict[int, str] = {}  # the names of those that were declared, by their hash

    def error(self, problem: str) -> ModelError:
        return ModelError(f"model '{self._model}': {problem}")

    def names(
        self, name: str, taken: Container[str], axes: Any, size: Any, is_rotation: bool = False
    ) -> tuple[Group | None, list[str]]:
        """The group, unless it is a scalar, and the names of its parts."""
        try:
            group = group_of(name, axes, size, is_rotation)
        except (ValueError, TypeError) as error:
            raise self.error(f"'{name}' {error}") from None
        seen = set()
        for new in [name, *(group.parts if group else ())]:
            if not isinstance(new, str) or not new.strip() or not new.isprintable():
                raise self.error(f"a name must be printable text, not {new!r}")
            if new in taken or new in seen:
                raise self.error(f"'{new}' is declared twice")
            seen.add(new)
        return group, group.parts if group else [name]

    def unit(self, name: str, unit: Any) -> str:
        if isinstance(unit, int | float):
            raise self.error(
                f"the unit of '{name}' is text, such as 'm', and not {unit!r}. For a vector, "
                f"write `size={unit!r}`"
            )
        return unit

    def number(self, value: Any, label: str) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError, RuntimeError):
            number = math.nan
        if math.isnan(number):
            raise self.error(f"{label} must be a number, not {value!r}")
        return number

    def numbers(self, values: Any, count: int, label: str) -> list[float]:
        """One number stands for each of them."""
        if not isinstance(values, list | tuple | np.ndarray) or np.ndim(values) == 0:
            return [self.number(values, label)] * count
        if len(values) != count:
            raise self.error(f"{label} has size {len(values)}, and needs size {count}")
        return [self.number(value, label) for value in values]

    def expression(self, expr: Any, label: str) -> ca.SX:
        try:
            expression = ca.SX(ca.vertcat(*expr) if isinstance(expr, list | tuple) else expr)
        except (NotImplementedError, TypeError, RuntimeError):
            found = type(expr).__name__
            raise self.error(f"{label} must be a CasADi SX expression, not {found}") from None
        if expression.is_constant() and np.isnan(ca.DM(expression).full()).any():
            raise self.error(f"{label} is NaN; on symbols use casadi.sqrt, not math.sqrt")
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in self.symbols:
                raise self.error(f"{label} uses '{symbol}', which this model did not declare")
        return ca.densify(expression)

    def column(self, expr: Any, size: int, label: str) -> ca.SX:
        """A plain number stands for each entry."""
        expression = self.expression(expr, label)
        if expression.is_scalar() and expression.is_constant():
            return ca.repmat(expression, size)
        if not (expression.is_vector() and expression.numel() == size):
            needed = "be a scalar, of size 1" if size == 1 else f"have size {size}"
            hint = "; a vector is declared with `axes=` or `size=`" * (size == 1)
            raise self.error(f"{label} must {needed}, and has {_size_of(expression)}{hint}")
        return ca.vec(expression)

    def matrix(self, expr: Any, label: str) -> ca.SX:
        expression = self.expression(expr, label)
        if expression.shape != (3, 3):
            raise self.error(f"{label} must be a 3 x 3 matrix, and has {_size_of(expression)}")
        return expression


def _size_of(expression: ca.SX) -> str:
    rows, columns = expression.shape
    return f"size {rows * columns}" if expression.is_vector() else f"the shape {rows} x {columns}"
