"""The linear regression of a target of numbers, or of more than two labels.

A target of numbers has predictions of one dimension. For a target of labels, the
regression predicts the probability of each level, and those probabilities are reduced to
a few dimensions.
"""

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from .intercepts import Grouping, Intercepts, draw_intercepts
from .ridge import Coefficients, Moments, select_knots
from .selection import Terms
from .variables import MAX_INDICATORS

#: The predictions for many levels keep this many principal axes as they are, since a
#: search in many dimensions would be slow.
_N_MAIN_AXES = 4
#: Their other axes are mixed at random into this many, so that no two levels merge.
_N_MIXED_AXES = 3
#: An axis with less than this fraction of the first one's variance is rounding error.
_MIN_VARIANCE_FRACTION = 1e-9
#: The slopes and the random intercepts are fitted this many more times, each given the
#: other. At first the slopes also try to explain the differences between the labels.
_N_BACKFITS = 3


class LinearRegression:
    """A ridge regression of one column on the others, fitted on construction.

    It is fitted on the rows in which the target ``is_observed``. The result is the
    ``predictors`` that were kept, their ``coefficients``, and the random ``intercepts``,
    which are added to the predictions.
    """

    def __init__(
        self, terms: Terms, encoded: Array, is_observed: Array, rng: np.random.Generator
    ) -> None:
        """Choose the knots, solve for the slopes, and draw any random intercepts."""
        self._terms = terms
        self._encoded = encoded
        self._weights = is_observed.astype(np.float64)
        self.predictors = terms.predictors
        self.intercepts: tuple[Intercepts, ...] = ()

        moments = Moments.from_rows(
            terms.predictors, terms.outputs, encoded, self._weights
        )
        if terms.predictors.has_any_knot:
            n_observed = int(np.count_nonzero(is_observed))
            kept = select_knots(moments.scatter, terms.predictors.has_knot, n_observed)
            self.predictors = terms.predictors[kept]
            moments = moments.keep_predictors(kept)
        self.coefficients = moments.solve()

        #: The point that stands for each code of a target of labels, and otherwise None.
        self._points: Array | None = None
        if len(terms.outputs) != 1:  # The target has several levels, or none.
            self._embed_levels(moments, rng)
        if terms.groupings:
            self._fit_intercepts(rng)

    def refit(self, weights: Array) -> Coefficients:
        """Return the coefficients under other weights, one for each training row.

        The predictors and the random intercepts stay as they are.
        """
        outputs = self._outputs()
        for intercepts in self.intercepts:
            outputs = outputs - intercepts.look_up(self._encoded)
        return Moments.from_rows(self.predictors, outputs, self._encoded, weights).solve()

    def _outputs(self) -> Array:
        """Return what is to be predicted, with shape (n_rows, n_dimensions)."""
        if self._points is None:
            return self._terms.outputs.evaluate(self._encoded, slice(None)).T
        return self._points[self._encoded[self._terms.target].astype(np.intp)]

    def _embed_levels(self, moments: Moments, rng: np.random.Generator) -> None:
        """Give each level of a categorical target a point in a few dimensions.

        So far the regression predicts an indicator for each frequent level. Afterwards it
        predicts the point of a row's level. The dimensions are the axes along which the
        predicted indicators vary most.
        """
        slopes = self.coefficients.slopes
        n_predictors = moments.n_predictors
        explained_scatter = moments.scatter[n_predictors:, :n_predictors] @ slopes
        for grouping in self._terms.groupings:
            explained_scatter += self._scatter_between(grouping)
        axes = _choose_output_axes(explained_scatter, rng)

        # Row j of `axes` is the point of level j. The levels beyond `MAX_INDICATORS` get
        # random points of a similar length. The last point is the origin. It serves the
        # code -1, of the labels that are not among the levels.
        n_indicators, n_dimensions = axes.shape
        n_levels = int(self._encoded[self._terms.target].max()) + 1
        n_random = max(n_levels - n_indicators, 0)
        random_points = rng.normal(0, MAX_INDICATORS**-0.5, (n_random, n_dimensions))
        self._points = np.vstack([axes, random_points, np.zeros(n_dimensions)])

        if n_random:
            # The old slopes never predicted those levels, so they cannot be projected.
            self.coefficients = self.refit(self._weights)
        else:
            intercept = self.coefficients.intercept
            self.coefficients = Coefficients(slopes @ axes, intercept @ axes)

    def _scatter_between(self, grouping: Grouping) -> Array:
        """Return how much of the scatter of the target's levels a grouping explains.

        What it would explain by chance is taken off. The shape is (n_levels, n_levels).
        """
        n_levels = len(self._terms.outputs)
        levels = self._encoded[self._terms.target].astype(np.intp)
        codes = self._encoded[grouping.column].astype(np.intp)
        group_sizes = np.bincount(codes, self._weights, grouping.n_codes)
        n_rows = group_sizes.sum()

        has_level = (levels >= 0) & (levels < n_levels)
        cells = (codes[has_level], levels[has_level])
        counts = sparse.csr_array(
            (self._weights[has_level], cells), shape=(grouping.n_codes, n_levels)
        )
        # This is an analysis of variance of the one-hot levels. A random grouping would
        # explain (n_groups - 1) / (n_rows - 1) of their total scatter.
        level_sizes = counts.sum(axis=0)
        shares = counts.multiply(1 / np.maximum(group_sizes, 1)[:, None])
        centering = np.outer(level_sizes, level_sizes) / n_rows
        between = (counts.T @ shares).toarray() - centering
        total = np.diag(level_sizes) - centering
        chance_fraction = (np.count_nonzero(group_sizes) - 1) / max(n_rows - 1, 1)
        return between - chance_fraction * total

    def _fit_intercepts(self, rng: np.random.Generator) -> None:
        """Draw the random intercepts, and adjust the coefficients to them."""
        outputs = self._outputs()

        def draw() -> tuple[Intercepts, ...]:
            predictions = self.coefficients.predict(self.predictors, self._encoded)
            return draw_intercepts(
                self._terms.groupings,
                self._encoded,
                outputs - predictions,
                self._weights,
                rng,
                previous=self.intercepts,
            )

        self.intercepts = draw()
        if self.intercepts:
            for _ in range(_N_BACKFITS):
                self.coefficients = self.refit(self._weights)
                self.intercepts = draw()


def _choose_output_axes(explained_scatter: Array, rng: np.random.Generator) -> Array:
    """Return a matrix that maps the levels' predicted probabilities to a few dimensions.

    ``explained_scatter`` is the scatter matrix of those predictions, and has the shape
    (n_levels, n_levels). The result has the shape (n_levels, n_dimensions).
    """
    n_levels = len(explained_scatter)
    if n_levels == 0:
        return np.zeros((0, 1))  # Every prediction is then 0, so all donors are tied.

    # Find the principal axes that matter. `eigh` returns the largest variance last.
    variances, axes = np.linalg.eigh(explained_scatter)
    min_variance = _MIN_VARIANCE_FRACTION * variances[-1]
    n_axes = max(int(np.sum(variances > min_variance)), 1)
    largest_first = axes[:, ::-1]
    axes = largest_first[:, :n_axes]
    if n_axes <= _N_MAIN_AXES + _N_MIXED_AXES:
        return axes

    # This scale of the random mixture keeps squared distances the same on average.
    main_axes = axes[:, :_N_MAIN_AXES]
    minor_axes = axes[:, _N_MAIN_AXES:]
    mixture = rng.normal(0, _N_MIXED_AXES**-0.5, (n_axes - _N_MAIN_AXES, _N_MIXED_AXES))
    return np.hstack([main_axes, minor_axes @ mixture])
