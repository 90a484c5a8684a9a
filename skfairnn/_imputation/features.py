"""The features that the imputer's regressions run on, and the selection among them.

A column of labels gives one 0/1 indicator for each of its levels (its common labels). A
column of numbers gives the number itself, and ``max(number, knot)`` for a few *knots*,
which lets a fitted line bend there. Without knots, the misfit of a curve would leak into
the other slopes, and a U shape would not be seen at all.

Features are computed from the *encoded* table, which has one float for each value and
the shape (n_columns, n_rows). That is done for a block of rows at a time, so many levels
cost no memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array
from .variables import Variable

#: A block of rows has about this many feature values.
_VALUES_PER_BLOCK = 2**17

#: A regression never has more predictors than this.
_MAX_PREDICTORS = 160
#: A regression uses the knots only if it has this many observed rows for each predictor.
_MIN_ROWS_PER_PREDICTOR_WITH_KNOTS = 20
#: It uses all the features without knots if it has this many rows for each of them.
_MIN_ROWS_PER_PREDICTOR = 2
#: Otherwise it selects the best few. Those need more rows each, because the selection
#: overfits too.
_ROWS_PER_SELECTED_PREDICTOR = 8
#: It selects at least this many, however few rows it has.
_MIN_SELECTED_PREDICTORS = 2

#: The knots of a column are at these quantiles of its values.
_KNOT_QUANTILES = [0.25, 0.5, 0.75]
#: No column gets knots if one regression could then have more knots than this.
_MAX_KNOTS = 48

#: This many rows are enough to rank features, to place knots and to find companions.
_MAX_SAMPLE_ROWS = 2000
#: A column is a target's companion if, where the target is missing, it is observed less
#: than this fraction as often as it is in the whole table.
_COMPANION_FRACTION = 0.75

# These fill the fields of `Features` that do not apply to a feature.
_NO_KNOT = -np.inf
_NO_LEVEL = np.nan


def _subsample(values: Array) -> Array:
    """Return evenly spaced entries of an array, at most `_MAX_SAMPLE_ROWS` of them."""
    step = len(values) // _MAX_SAMPLE_ROWS + 1
    return values[::step]


def _find_knots(values: Array) -> Array:
    """Return the distinct quartiles of a column that lie strictly inside its range."""
    sample = _subsample(values)
    knots = np.unique(np.quantile(sample, _KNOT_QUANTILES, method="lower"))
    return knots[(knots > sample.min()) & (knots < sample.max())]


@saved_as(columns="columns", knots="floors", levels="levels")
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
                for level in range(len(variable.levels)):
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

    @cached_property
    def _indicator_indices(self) -> Array:
        """The positions of the features that are indicators of levels."""
        return np.flatnonzero(self.levels >= 0)  # The others have NaN, which fails this.

    @cached_property
    def _has_knots(self) -> bool:
        """Whether any feature has a knot."""
        return bool(np.isfinite(self.knots).any())

    def evaluate(self, encoded: Array, rows: Array | slice) -> Array:
        """Compute the features for some rows, given by their indices or by a slice.

        ``encoded`` has the shape (n_columns, n_rows). The result is a new array of shape
        (n_features, n_selected_rows).
        """
        if isinstance(rows, slice):
            values = encoded[self.columns, rows]
        else:
            values = encoded[self.columns[:, None], rows]
        if self._has_knots:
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


class PredictorSelector:
    """Selects the predictors of a target column among the features of the other columns.

    Parameters
    ----------
    features : Features
        The features of all the columns.
    encoded : ndarray of shape (n_columns, n_rows)
        The encoded training table, with a starting value for each missing value.
    observed : ndarray of bool, of shape (n_columns, n_rows)
        Which of its values are observed.
    """

    def __init__(self, features: Features, encoded: Array, observed: Array) -> None:
        self.features = features
        self.encoded = encoded
        self.observed = observed
        self._observed_fractions = observed.mean(axis=1)

    def find_companions(self, target: int, candidates: Sequence[int]) -> list[int]:
        """Return the ``candidates`` that tend to be missing where ``target`` is missing.

        Those are its *companions*. The arguments and the result are column indices.
        """
        columns = np.array(candidates, np.intp)
        recipients = _subsample(np.flatnonzero(~self.observed[target]))
        fractions_in_recipients = self.observed[columns[:, None], recipients].mean(axis=1)
        thresholds = _COMPANION_FRACTION * self._observed_fractions[columns]
        return columns[fractions_in_recipients < thresholds].tolist()

    def select(
        self, target: int, excluded_columns: Sequence[int]
    ) -> tuple[Features, int]:
        """Select the features for the regression of the column ``target``.

        The fewer rows have an observed target, the fewer predictors are selected. None
        comes from ``excluded_columns``.

        Returns
        -------
        features : Features
            The predictors, followed by the features to predict: the target's number, or
            the indicators of its levels.
        n_predictors : int
            How many of those features are predictors.
        """
        has_no_knot = np.isinf(self.features.knots)
        target_features = np.flatnonzero((self.features.columns == target) & has_no_knot)
        n_observed = int(self.observed[target].sum())

        # Start from every feature of the other columns.
        column_may_predict = np.ones(len(self.observed), bool)
        column_may_predict[[target, *excluded_columns]] = False
        predictors = np.flatnonzero(column_may_predict[self.features.columns])

        # If those are too many, drop the knots.
        max_with_knots = n_observed // _MIN_ROWS_PER_PREDICTOR_WITH_KNOTS
        if len(predictors) > min(max_with_knots, _MAX_PREDICTORS):
            predictors = predictors[has_no_knot[predictors]]

        # If they are still too many, keep those most correlated with the target.
        max_without_knots = n_observed // _MIN_ROWS_PER_PREDICTOR
        if len(predictors) > min(max_without_knots, _MAX_PREDICTORS):
            n_selected = n_observed // _ROWS_PER_SELECTED_PREDICTOR
            n_selected = min(max(n_selected, _MIN_SELECTED_PREDICTORS), _MAX_PREDICTORS)
            correlations = self._correlations(target, target_features, n_observed)
            best_first = np.argsort(-correlations[predictors], kind="stable")
            predictors = predictors[best_first[:n_selected]]

        selected = self.features[np.concatenate([predictors, target_features])]
        return selected, len(predictors)

    def _correlations(
        self, target: int, target_features: Array, n_observed: int
    ) -> Array:
        """Return each feature's largest absolute correlation with a target's features.

        ``target`` is the index of the column, ``target_features`` holds the indices of
        its features, and ``n_observed`` is the number of its observed values.
        """
        is_observed = self.observed[target]
        is_mostly_observed = 2 * n_observed > len(is_observed)
        if is_mostly_observed:
            # All such targets share one array, which saves time on a wide table. It
            # includes the rows in which the target holds only its starting value.
            normalized = self._normalized_over_all_rows
        else:
            normalized = self._normalized_features(np.flatnonzero(is_observed))
        correlations = normalized @ normalized[target_features].T
        return np.abs(correlations).max(axis=1, initial=0)

    @cached_property
    def _normalized_over_all_rows(self) -> Array:
        """The centered features of unit length, over a sample of all the rows."""
        n_rows = self.encoded.shape[1]
        return self._normalized_features(np.arange(n_rows))

    def _normalized_features(self, row_indices: Array) -> Array:
        """Return the features over a sample of these rows, centered and of unit length.

        The shape is (n_features, n_sampled_rows). The dot product of two features is
        then their correlation. A constant feature becomes all zeros.
        """
        values = self.features.evaluate(self.encoded, _subsample(row_indices))
        values -= values.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(values, axis=1, keepdims=True)
        return values / np.where(norms > 0, norms, np.inf)
