"""Decide which columns enter the regressions by their logarithms.

A regression cannot tell apart the small values of a column that spans powers of ten. But
logarithms bend a straight relation, such as that of a total to its parts. So such a
column is regressed on its closest relatives both ways, and the likelier fit wins (Box
and Cox, 1964).
"""

from collections.abc import Sequence

import numpy as np

from .._tables.column import Column
from .._utils.typing import Array
from .features import subsample
from .variables import Variable

_MAX_RELATIVES = 5
#: A relative is taken only if this many rows then have all the columns.
_MIN_ROWS = 20


def _closest_relatives(j: int, encoded: Array, observed: Array) -> list[int]:
    """Return the columns that are the most correlated with column ``j``."""
    closest_first = np.argsort(-np.abs(encoded @ encoded[j]), kind="stable")
    relatives: list[int] = []
    for other in closest_first[closest_first != j][:_MAX_RELATIVES]:
        if observed[[j, *relatives, other]].all(axis=0).sum() >= _MIN_ROWS:
            relatives.append(other)
    return relatives


def _typical_error(variable: Variable, target: Array, predictors: Array) -> float:
    """Return the size of a regression's errors, in the units of the user's column."""
    design = np.column_stack([*predictors, np.ones(len(target))])
    coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
    residuals = target - design @ coefficients
    return float(residuals.std() * variable.typical_slope(target))


def _encode(variables: Sequence[Variable], columns: Sequence[Column]) -> Array:
    """Return some rows of the table, unclipped, and with 0 for the missing values."""
    return np.array(
        [
            subsample(np.where(column.missing, 0, variable.encode_unclipped(column)))
            for variable, column in zip(variables, columns, strict=True)
        ]
    )


def _choose_scales(plain: list[Variable], columns: list[Column]) -> list[Variable]:
    """Return the variables of numeric columns, with logarithms where those fit better."""
    logarithmic = list(map(Variable.with_logarithms_if_wide, plain, columns))
    wide = [j for j in range(len(plain)) if logarithmic[j] is not plain[j]]
    if not wide:
        return plain

    observed = np.array([~subsample(column.missing) for column in columns])
    numbers = _encode(plain, columns)
    logs = _encode(logarithmic, columns)
    chosen = list(plain)
    for j in wide:
        relatives = _closest_relatives(j, logs, observed)
        if not relatives:
            continue
        rows = observed[[j, *relatives]].all(axis=0)
        plain_error = _typical_error(
            plain[j], numbers[j, rows], numbers[relatives][:, rows]
        )
        log_error = _typical_error(
            logarithmic[j], logs[j, rows], logs[relatives][:, rows]
        )
        if log_error < plain_error:
            chosen[j] = logarithmic[j]
    return chosen


def fit_variables(columns: Sequence[Column]) -> tuple[Variable, ...]:
    """Learn how to encode each column of a training table."""
    variables = [Variable.from_column(column) for column in columns]
    numeric = [j for j, variable in enumerate(variables) if variable.levels is None]
    chosen = _choose_scales(
        [variables[j] for j in numeric], [columns[j] for j in numeric]
    )
    for j, variable in zip(numeric, chosen, strict=True):
        variables[j] = variable
    return tuple(variables)
