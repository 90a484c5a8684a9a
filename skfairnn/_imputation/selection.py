"""Select what may predict each target column.

A target's *companions* are the columns that tend to be missing in the same rows as it is.
In those rows they hold only guesses, which were themselves made from the target. Such
feedback can carry the guesses far from the data, above all when one column is computed
from others, as BMI is from height and weight. So companions are used with care.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.caching import cached_property
from .._utils.typing import Array
from .features import Features, subsample
from .intercepts import Grouping
from .variables import Variable

_MAX_PREDICTORS = 160
#: A regression tries the knots only if it has this many observed rows for each predictor.
_MIN_ROWS_PER_PREDICTOR_WITH_KNOTS = 20
#: It uses all the features without knots if it has this many rows for each of them.
_MIN_ROWS_PER_PREDICTOR = 2
#: Otherwise it selects the best few. Those need more rows each, because the selection
#: overfits too.
_ROWS_PER_SELECTED_PREDICTOR = 8
#: It selects at least this many, however few rows it has.
_MIN_SELECTED_PREDICTORS = 2

#: A column is a target's companion if, where the target is missing, it is observed less
#: than this fraction as often as it is in the whole table.
_COMPANION_FRACTION = 0.75
#: Below this fraction it is *absent*: it has almost nothing to tell of the target.
_ABSENT_FRACTION = 0.1
#: A column counts as absent only if chance would have given it this many values there.
_MIN_EXPECTED_VALUES = 5


@dataclass(frozen=True)
class Terms:
    """What the regression of one target is made of."""

    #: The index of the target column.
    target: int
    #: What is predicted: the target's number, or the indicators of its levels.
    outputs: Features
    #: What it is predicted from. The fit may still drop the features with knots.
    predictors: Features
    groupings: tuple[Grouping, ...]

    @property
    def columns(self) -> Array:
        """The indices of the columns that predict the target, perhaps with repeats."""
        grouping_columns = [grouping.column for grouping in self.groupings]
        return np.append(self.predictors.columns, np.array(grouping_columns, np.intp))


class TermSelector:
    """Selects the terms of each target's regression among the other columns.

    ``encoded`` is the training table, with a starting value for each missing value.
    """

    def __init__(
        self, variables: Sequence[Variable], encoded: Array, observed: Array
    ) -> None:
        self.features = Features.from_variables(variables, encoded)
        self.encoded = encoded
        self.observed = observed
        self._observed_by_row = np.ascontiguousarray(observed.T)
        self._observed_fractions = observed.mean(axis=1)
        self._is_grouping = np.array([variable.is_grouping for variable in variables])
        self._groupings = [
            Grouping(j, variable.n_codes)
            for j, variable in enumerate(variables)
            if variable.is_grouping
        ]

    def find_companions(self, target: int) -> Array:
        """Return a mask of the columns that tend to be missing where ``target`` is."""
        n_values, n_expected = self._count_values_in_recipients(target)
        return n_values < _COMPANION_FRACTION * n_expected

    def _count_values_in_recipients(self, target: int) -> tuple[Array, Array]:
        """Count each column's values in a sample of the rows that lack ``target``.

        Return those counts, and the counts that chance alone would give.
        """
        recipients = subsample(np.flatnonzero(~self.observed[target]))
        n_values = self._observed_by_row[recipients].sum(axis=0, dtype=np.int16)
        return n_values, len(recipients) * self._observed_fractions

    def _find_absent_columns(self, target: int) -> Array:
        """Return a mask of the sparser columns that are missing wherever ``target`` is.

        They are filled after the target and from it, so they cannot inform it.
        """
        n_values, n_expected = self._count_values_in_recipients(target)
        is_sparser = self._observed_fractions < self._observed_fractions[target]
        is_absent = n_values < _ABSENT_FRACTION * n_expected
        return is_sparser & is_absent & (n_expected >= _MIN_EXPECTED_VALUES)

    def select(self, target: int, is_excluded: Array | bool = False) -> Terms:
        """Select the terms for the regression of the column ``target``.

        The fewer rows have an observed target, the fewer predictors are selected.
        The columns that are marked in the mask ``is_excluded`` are not used.
        """
        features = self.features
        is_straight = ~features.has_knot
        outputs = np.flatnonzero((features.columns == target) & is_straight)
        n_observed = int(np.count_nonzero(self.observed[target]))

        # Start from every feature of the other columns, unless they are missing too.
        may_predict = ~(self._find_absent_columns(target) | is_excluded)
        may_predict[target] = False
        groupings = [group for group in self._groupings if may_predict[group.column]]
        is_predictor = (may_predict & ~self._is_grouping)[features.columns]

        # Columns that go missing together get no knots. If they bent to each other, their
        # fills could settle on values that no row has.
        if features.has_any_knot:
            is_predictor &= is_straight | ~self.find_companions(target)[features.columns]

        # If the predictors are too many, drop all the knots.
        max_with_knots = n_observed // _MIN_ROWS_PER_PREDICTOR_WITH_KNOTS
        if np.count_nonzero(is_predictor) > min(max_with_knots, _MAX_PREDICTORS):
            is_predictor &= is_straight

        # If they are still too many, keep those most correlated with the target.
        (predictors,) = is_predictor.nonzero()
        max_without_knots = n_observed // _MIN_ROWS_PER_PREDICTOR
        if len(predictors) > min(max_without_knots, _MAX_PREDICTORS):
            n_selected = n_observed // _ROWS_PER_SELECTED_PREDICTOR
            n_selected = min(max(n_selected, _MIN_SELECTED_PREDICTORS), _MAX_PREDICTORS)
            correlations = self._max_abs_correlations(target, outputs, n_observed)
            predictors = predictors[_find_largest(correlations[predictors], n_selected)]

        return Terms(
            target=target,
            outputs=features[outputs],
            predictors=features[predictors],
            groupings=tuple(groupings),
        )

    def _max_abs_correlations(
        self, target: int, output_indices: Array, n_observed: int
    ) -> Array:
        """Return each feature's largest absolute correlation with a target's features."""
        is_observed = self.observed[target]
        is_mostly_observed = 2 * n_observed > len(is_observed)
        if is_mostly_observed:
            # All such targets share one array, which saves time on a wide table. It
            # includes the rows in which the target holds only its starting value.
            normalized = self._normalized_over_all_rows
        else:
            normalized = self._normalized_features(np.flatnonzero(is_observed))
        correlations = normalized @ normalized[output_indices].T
        return np.abs(correlations).max(axis=1, initial=0)

    @cached_property
    def _normalized_over_all_rows(self) -> Array:
        n_rows = self.encoded.shape[1]
        return self._normalized_features(np.arange(n_rows))

    def _normalized_features(self, row_indices: Array) -> Array:
        """Return the features over a sample of these rows, centered and of unit length.

        The shape is (n_features, n_sampled_rows). The dot product of two features is
        then their correlation. A constant feature becomes all zeros.
        """
        values = self.features.evaluate(self.encoded, subsample(row_indices))
        values -= values.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(values, axis=1, keepdims=True)
        return values / np.where(norms > 0, norms, np.inf)


def _find_largest(values: Array, n_largest: int) -> Array:
    """Return the indices of the largest values, in falling order. Ties keep theirs."""
    # Sorting only the winners saves time on a wide table.
    rank = max(len(values) - n_largest, 0)
    (contenders,) = (values >= np.partition(values, rank)[rank]).nonzero()
    largest_first = np.argsort(-values[contenders], kind="stable")
    return contenders[largest_first[:n_largest]]
