"""Random intercepts for the labels of a grouping.

One slope for each label would overfit, since a label may have only a row or two. So each
label gets the mean residual of its rows, shrunk by how little those rows say. The
intercept is then drawn from its posterior. A donor's own value enters its intercept, and
only the draw leaves its residual as wide as that of a recipient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._utils.typing import Array

#: A grouping gets intercepts only if its labels differ at this level of significance.
#: Names that repeat by chance would otherwise add noise to every prediction.
_SIGNIFICANCE = 0.01
#: The variance within labels is at least this fraction of the variance between them.
_MIN_WITHIN_FRACTION = 1e-14


class Grouping(NamedTuple):
    """A column whose labels get random intercepts."""

    #: The index of the column in the encoded table.
    column: int
    #: Its codes run from 0 to one less than this.
    n_codes: int


@dataclass(frozen=True)
class Intercepts:
    """The drawn intercepts of one grouping, in the regression of one target."""

    #: The index of the grouping in the encoded table.
    column: int
    #: The intercept of each code, of shape (n_codes, n_dimensions).
    values: Array

    def look_up(self, encoded: Array, rows: Array | slice = slice(None)) -> Array:
        """Return the intercepts of some rows, with shape (n_rows, n_dimensions)."""
        return self.values[encoded[self.column][rows].astype(np.intp)]


def draw_intercepts(
    groupings: Sequence[Grouping],
    encoded: Array,
    residuals: Array,
    weights: Array,
    rng: np.random.Generator,
    previous: Sequence[Intercepts] = (),
) -> tuple[Intercepts, ...]:
    """Draw the intercepts of each grouping in turn, given those of the others.

    Groupings whose labels do not differ are left out of the result. ``residuals``, of
    shape (n_rows, n_dimensions), is what the regression leaves of the target without any
    random intercepts. ``weights`` is the precision of each residual up to a factor, and 0
    if the target is missing. The draws start from ``previous``, an earlier result.
    """
    (rows,) = weights.nonzero()
    current = {intercepts.column: intercepts for intercepts in previous}
    residuals = residuals[rows]
    for intercepts in previous:
        residuals -= intercepts.look_up(encoded, rows)

    for column, n_codes in groupings:
        if column in current:
            residuals += current.pop(column).look_up(encoded, rows)
        codes = encoded[column][rows].astype(np.intp)
        values = _draw_for_codes(codes, n_codes, residuals, weights[rows], rng)
        if values.any():
            current[column] = Intercepts(column, values)
            residuals -= values[codes]
    return tuple(current.values())


def _draw_for_codes(
    codes: Array, n_codes: int, residuals: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """Draw an intercept for each code, from the residuals of the rows that have it.

    The result has the shape (n_codes, n_dimensions), and is 0 in a dimension in which the
    codes explain nothing.
    """
    counts = np.bincount(codes, minlength=n_codes)
    total_weights = np.bincount(codes, weights, n_codes)
    (seen,) = counts.nonzero()
    (unseen,) = (counts == 0).nonzero()
    values = np.zeros((n_codes, residuals.shape[1]))

    for dimension, row_residuals in enumerate(residuals.T):
        residual_sums = np.bincount(codes, weights * row_residuals, n_codes)
        means = residual_sums / np.where(counts > 0, total_weights, 1)
        within_squares = weights.dot((row_residuals - means[codes]) ** 2)
        variances = _estimate_variances(counts, total_weights, means, within_squares)
        if variances is None:
            continue
        within, between = variances
        center = np.average(means[seen], weights=total_weights[seen])
        error_variances = within / total_weights[seen]
        trust = between / (between + error_variances)
        posterior_means = trust * (means[seen] - center)
        posterior_stds = np.sqrt(trust * error_variances)
        values[seen, dimension] = rng.normal(posterior_means, posterior_stds)

    # Nothing is known of a code without rows, so it is like any of the others.
    if values.any():
        values[unseen] = values[rng.choice(seen, len(unseen))]
    return values


def _estimate_variances(
    counts: Array, total_weights: Array, means: Array, within_squares: float
) -> tuple[float, float] | None:
    """Estimate the variances within and between labels, by an analysis of variance.

    The arrays hold each code's number of rows, their total weight and their mean
    residual. ``within_squares`` is the weighted sum of squares around those means.
    Return None if the labels do not differ by more than chance.
    """
    # Only repeated labels show both variances. With the others, one wild value could
    # pass for a difference between labels.
    is_repeated = counts > 1
    total_weights = total_weights[is_repeated]
    means = means[is_repeated]
    between_freedom = len(means) - 1
    within_freedom = counts[is_repeated].sum() - len(means)
    if between_freedom < 1:
        return None

    center = np.average(means, weights=total_weights)
    between_mean_square = total_weights.dot((means - center) ** 2) / between_freedom
    within = within_squares / within_freedom
    within = max(within, _MIN_WITHIN_FRACTION * between_mean_square)
    if between_mean_square <= within:
        return None
    f_ratio = between_mean_square / within
    if fdtrc(between_freedom, within_freedom, f_ratio) > _SIGNIFICANCE:
        return None

    overall_weight = total_weights.sum()
    weight_between = overall_weight - total_weights.dot(total_weights) / overall_weight
    typical_weight = weight_between / between_freedom
    return within, (between_mean_square - within) / typical_weight
