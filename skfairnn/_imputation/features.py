"""The features that the imputer's regressions run on.

A column of labels gives one 0/1 indicator for each of its levels. A column of numbers
gives the number itself, and ``max(number, knot)`` for a few *knots*, which lets a fitted
line bend there. Without knots, the misfit of a curve would leak into the other slopes,
and a U shape would not be seen at all.

Features are computed for a block of rows at a time, so many levels cost no memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.caching import cached_property
from .._utils.typing import Array
from .variables import MAX_INDICATORS, Variable

_VALUES_PER_BLOCK = 2**17

_KNOT_QUANTILES = [0.25, 0.5, 0.75]
#: No column gets knots if one regression could then have more knots than this.
_MAX_KNOTS = 48

#: This many rows are enough to rank features, to place knots and to find companions.
_MAX_SAMPLE_ROWS = 2000

# These fill the fields of `Features` that do not apply to a feature.
_NO_KNOT = -np.inf
_NO_LEVEL = np.nan


def subsample(values: Array) -> Array:
    """Return evenly spaced entries of an array, at most `_MAX_SAMPLE_ROWS` of them."""
    step = len(values) // _MAX_SAMPLE_ROWS + 1
    return values[::step]


def _find_knots(values: Array) -> Array:
    """Return the distinct quartiles of a column that lie strictly inside its range."""
    sample = subsample(values)
    knots = np.unique(np.quantile(sample, _KNOT_QUANTILES, method="lower"))
    return knots[(knots > sample.min()) & (knots < sample.max())]


@dataclass(frozen=True)
class Features:
    """The definitions of some features. Each array has one entry for each feature.

    A feature is either ``max(value, knot)`` or the indicator ``value == level``, where
    ``value`` comes from one column of the encoded table.
    """

    #: The index of the column that the feature is computed from.
    columns: Array
    #: The feature's knot. It is -inf for a number as it is, and for an indicator.
    knots: Array
    #: The code of the level that the feature indicates, or NaN if it is a number.
    levels: Array

    @classmethod
    def from_variables(cls, variables: Sequence[Variable], encoded: Array) -> "Features":
        """Define all the features of a table, with knots placed by its encoded values."""
        n_numeric_columns = sum(variable.levels is None for variable in variables)
        # One column is the target, and does not count.
        knots_per_regression = (n_numeric_columns - 1) * len(_KNOT_QUANTILES)
        use_knots = knots_per_regression <= _MAX_KNOTS

        # Each definition is (column, knot, level).
        definitions: list[tuple[int, float, float]] = []
        for j, variable in enumerate(variables):
            if variable.levels is not None:
                for level in range(min(len(variable.levels), MAX_INDICATORS)):
                    definitions.append((j, _NO_KNOT, level))
            else:
                definitions.append((j, _NO_KNOT, _NO_LEVEL))
                if use_knots:
                    for knot in _find_knots(encoded[j]):
                        definitions.append((j, knot, _NO_LEVEL))

        columns, knots, levels = np.reshape(definitions, (-1, 3)).T
        return cls(columns=columns.astype(np.int64), knots=knots, levels=levels)

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, selection: Array | slice) -> "Features":
        return Features(
            columns=self.columns[selection],
            knots=self.knots[selection],
            levels=self.levels[selection],
        )

    def __add__(self, other: "Features") -> "Features":
        return Features(
            columns=np.concatenate([self.columns, other.columns]),
            knots=np.concatenate([self.knots, other.knots]),
            levels=np.concatenate([self.levels, other.levels]),
        )

    @cached_property
    def _indicator_indices(self) -> Array:
        return np.flatnonzero(self.levels >= 0)  # The others have NaN, which fails this.

    @cached_property
    def has_knot(self) -> Array:
        """A mask of the features that have a knot."""
        return np.isfinite(self.knots)

    @cached_property
    def has_any_knot(self) -> bool:
        """Whether any feature has a knot."""
        return bool(self.has_knot.any())

    def evaluate(self, encoded: Array, rows: Array | slice) -> Array:
        """Return a new array of the features, of shape (n_features, n_selected_rows)."""
        if isinstance(rows, slice):
            values = encoded[self.columns, rows]
        else:
            values = encoded[self.columns[:, None], rows]
        if self.has_any_knot:
            np.maximum(values, self.knots[:, None], out=values)
        indicators = self._indicator_indices
        if len(indicators):
            values[indicators] = values[indicators] == self.levels[indicators, None]
        return values

    def row_blocks(self, n_rows: int) -> list[slice]:
        """Cut ``n_rows`` rows into slices whose feature values take little memory."""
        # Adding 1 avoids a division by 0 if there are no features, and an empty block.
        block_size = _VALUES_PER_BLOCK // (len(self.columns) + 1) + 1
        return [
            slice(start, start + block_size) for start in range(0, n_rows, block_size)
        ]
