"""Full covariance matrices, and how they combine with the `std` and `noise` of each variable."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mhe_ros.config.records import Measurement, Variable
from mhe_ros.document.section import Section
from mhe_ros.jit.views import Matrix

logger = logging.getLogger("mhe_ros")
Spread = TypeVar("Spread", Variable, Measurement)


def parse_covariance(section: Section, key: str, names: Sequence[str]) -> Matrix | None:
    matrix = section.matrix(key, names)
    if matrix is None or not names:
        return None
    if (np.diag(matrix) < 0).any():
        section.fault(key, "a variance on its diagonal is negative")
        return None
    scaled = correlation_of(matrix)
    smallest = np.linalg.eigvalsh(scaled)[0] if np.isfinite(scaled).all() else -1.0
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-9):
        section.fault(key, "a covariance must be symmetric")
    elif smallest < -1e-9 or matrix[np.diag(matrix) == 0].any():
        section.fault(key, "a covariance must be positive semidefinite")
    elif smallest < 1e-12 and key == "measurement":
        section.fault(key, "sensors cannot be perfectly correlated")
    else:
        return (matrix + matrix.T) / 2
    return None


def correlation_of(covariance: Matrix) -> Matrix:
    """With 1 on the diagonal, also for a variance of zero."""
    std = np.sqrt(np.diag(covariance))
    std = np.where(std > 0, std, 1.0)
    correlation: Matrix = covariance / std / std[:, None]
    np.fill_diagonal(correlation, 1.0)
    return correlation


def with_diagonal(
    items: list[Spread], key: str, matrix: Matrix | None, section: Section, matrix_key: str
) -> list[Spread]:
    """Set `key` of the first items from the matrix, and to zero wherever it is not given."""
    from_matrix = [] if matrix is None else np.sqrt(np.diag(matrix)).tolist()
    result, overruled = [], []
    for place, item in enumerate(items):
        given = getattr(item, key)
        value = from_matrix[place] if place < len(from_matrix) else given
        if not math.isnan(given) and not math.isclose(given, value, rel_tol=1e-3):
            overruled.append(item.name)
        if math.isnan(value) and key == "std" and matrix is not None:
            section.fault(matrix_key, f"has no row for '{item.name}', which then needs a `std`")
        change: dict[str, Any] = {key: 0.0 if math.isnan(value) else value}
        result.append(replace(item, **change))
    if overruled:
        logger.warning(
            "%s: covariances.%s overrules the `%s` of %s.",
            *(section.origin, matrix_key, key, ", ".join(overruled)),
        )
    return result
