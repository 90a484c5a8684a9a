"""Regress one target column on predictors, and match recipients to donors by the result.

Donors are the rows in which the target is observed, and recipients those in which it is
missing. A target of numbers has predictions of one dimension. For a target of labels,
the regression predicts the probability of each level (each common label), and those
probabilities are reduced to a few dimensions.

Throughout, ``encoded`` is the table with one float for each value, and has the shape
(n_columns, n_rows).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array
from .donors import Donors
from .features import Features, PredictorSelector

#: The ridge penalty is this fraction of each predictor's sum of squares. It keeps tables
#: with collinear columns solvable.
_RIDGE_FRACTION = 1e-5
#: Predictions are rounded to whole steps of this many to a unit, so that predictions
#: which differ only by rounding errors are tied.
_STEPS_PER_UNIT = 2.0**32
#: The predictions for many levels keep this many principal axes as they are, since a
#: search in many dimensions would be slow.
_N_MAIN_AXES = 4
#: Their other axes are mixed at random into this many, so that no two levels merge.
_N_MIXED_AXES = 3
#: An axis with less than this fraction of the first one's variance is rounding error.
_MIN_VARIANCE_FRACTION = 1e-9


@saved_as(slopes="slopes", intercept="intercept")
@dataclass(frozen=True)
class Coefficients:
    """The coefficients of a linear map from predictors to predictions."""

    #: The shape is (n_predictors, n_dimensions).
    slopes: Array
    #: The shape is (n_dimensions,).
    intercept: Array

    def predict(self, predictor_values: Array) -> Array:
        """Return the predictions for some rows, scaled up and rounded to whole numbers.

        ``predictor_values`` has the shape (n_predictors, n_rows), and the result has the
        shape (n_rows, n_dimensions).
        """
        predictions = predictor_values.T.dot(self.slopes)
        predictions += self.intercept
        predictions *= _STEPS_PER_UNIT
        return np.rint(predictions, out=predictions)


def _predict_in_blocks(
    coefficients: Coefficients,
    predictors: Features,
    encoded: Array,
    row_indices: Array | None = None,
) -> Array:
    """Return the predictions for these rows of ``encoded``, or by default for all rows.

    The result has the shape (n_rows, n_dimensions).
    """
    n_rows = encoded.shape[1] if row_indices is None else len(row_indices)
    predictions = []
    for block in predictors.row_blocks(n_rows):
        rows = block if row_indices is None else row_indices[block]
        predictions.append(coefficients.predict(predictors.evaluate(encoded, rows)))
    if len(predictions) == 1:
        return predictions[0]
    return np.concatenate(predictions)


@saved_as(predictors="predictors", coefficients="line", donors="donors")
@dataclass(frozen=True)
class Model:
    """All that is needed to impute one target column: its regression and its donors."""

    predictors: Features
    #: The coefficients for the recipients. The donors' predictions are already made.
    coefficients: Coefficients
    donors: Donors

    def draw_donors(self, encoded: Array, recipients: Array, uniforms: Array) -> Array:
        """Draw a donor for each recipient, and return the donors' training row indices.

        ``recipients`` holds row indices into ``encoded``, and ``uniforms`` has a random
        number in [0, 1) for each of them.
        """
        predictions = _predict_in_blocks(
            self.coefficients, self.predictors, encoded, recipients
        )
        return self.donors.draw(predictions, uniforms)


class Equation:
    """The regression of one column of the training table, to be fitted in each iteration.

    Parameters
    ----------
    selector : PredictorSelector
        Selects the predictors, once.
    target : int
        The index of the column to predict.
    neighborhood_size : int
        The number of nearest donors that a recipient chooses among, besides ties.
    sample_posterior : bool
        Whether the recipients' coefficients are drawn from their posterior.
    excluded_columns : sequence of int, default=()
        The columns that must not be predictors.
    """

    def __init__(
        self,
        selector: PredictorSelector,
        target: int,
        neighborhood_size: int,
        sample_posterior: bool,
        excluded_columns: Sequence[int] = (),
    ) -> None:
        self.target = target
        self.neighborhood_size = neighborhood_size
        self.sample_posterior = sample_posterior
        # The features are the predictors, followed by those of the target.
        self.features, n_predictors = selector.select(target, excluded_columns)
        self.predictors = self.features[:n_predictors]
        self.is_observed = selector.observed[target]

    def fit(self, encoded: Array, rng: np.random.Generator) -> tuple[Model, Array]:
        """Fit the regression to the current training table, and draw donors by it.

        Returns
        -------
        model : Model
            The fitted regression and its donors.
        drawn_donors : ndarray of shape (n_recipients,)
            The index of a donor for each training row in which the target is missing.
        """
        (donor_rows,) = self.is_observed.nonzero()
        n_predictors = len(self.predictors)
        sums, products = _sum_moments(self.features, encoded, self.is_observed)
        regression = _RidgeRegression(sums, products, len(donor_rows), n_predictors)
        n_outputs = len(self.features) - n_predictors
        if n_outputs != 1:  # The target has several levels, or none.
            regression.reduce_outputs(rng)

        coefficients = regression.fitted_coefficients()
        predictions = _predict_in_blocks(coefficients, self.predictors, encoded)
        donors = Donors.from_predictions(
            predictions[donor_rows], donor_rows, self.neighborhood_size
        )

        if self.sample_posterior:
            # Only the recipients get the drawn coefficients. If the donors' predictions
            # moved with theirs, the matches would hardly change.
            coefficients = regression.draw_coefficients(rng)
            predictions = _predict_in_blocks(coefficients, self.predictors, encoded)

        recipient_predictions = predictions[~self.is_observed]
        uniforms = rng.random(len(recipient_predictions))
        drawn_donors = donors.draw(recipient_predictions, uniforms)
        model = Model(
            predictors=self.predictors, coefficients=coefficients, donors=donors
        )
        return model, drawn_donors


def _sum_moments(
    features: Features, encoded: Array, is_observed: Array
) -> tuple[Array, Array]:
    """Sum the features, and the products of every two, over the rows in ``is_observed``.

    The results have the shapes (n_features,) and (n_features, n_features).
    """
    sums: Any = 0
    products: Any = 0
    for block in features.row_blocks(len(is_observed)):
        values = features.evaluate(encoded, block)
        # A weight of 0 takes a row out of the sums, with no copy of the other rows.
        weights = is_observed[block].astype(np.float64)
        values *= weights
        sums += values.dot(weights)
        products += values.dot(values.T)
    return sums, products


class _RidgeRegression:
    """A ridge regression of outputs y on predictors x, computed from their moments.

    Parameters
    ----------
    sums : ndarray of shape (n_features,)
        The sum of each feature over the rows. The predictors come first, and the rest
        of the features are the outputs.
    products : ndarray of shape (n_features, n_features)
        The sum of the product of every two features.
    n_rows : int
        The number of rows in those sums.
    n_predictors : int
        How many of the features are predictors.
    """

    def __init__(
        self, sums: Array, products: Array, n_rows: int, n_predictors: int
    ) -> None:
        """Center the moments, and solve for the slopes."""
        x = slice(n_predictors)
        y = slice(n_predictors, None)
        self.n_rows = n_rows

        means = sums / n_rows
        self.x_means = means[x]
        self.y_means = means[y]

        # The scatter matrix holds the sums of products of the centered features.
        scatter = products - means[:, None] * sums
        self.xy_scatter = scatter[x, y]
        self.yy_scatter = scatter[y, y]

        # The precision matrix is the predictors' scatter, plus penalties on its diagonal.
        # Adding 1 keeps the penalty positive for a predictor that is always 0.
        self.penalties = _RIDGE_FRACTION * (products.diagonal()[x] + 1)
        self.precision = scatter[x, x]
        # In the flattened matrix, the diagonal entries are one row and one column apart.
        diagonal = slice(None, None, n_predictors + 1)
        self.precision.flat[diagonal] += self.penalties

        self.slopes = self._solve(self.xy_scatter)

    def _solve(self, right_hand_side: Array) -> Array:
        """Return the inverse of the precision matrix times ``right_hand_side``."""
        return np.linalg.solve(self.precision, right_hand_side)

    def reduce_outputs(self, rng: np.random.Generator) -> None:
        """Replace the outputs, in place, by their projections on a few axes.

        The axes are those along which the predictions vary most. If there are many,
        ``rng`` mixes the lesser ones.
        """
        explained_scatter = self.xy_scatter.T @ self.slopes
        axes = _choose_output_axes(explained_scatter, rng)
        self.slopes = self.slopes @ axes
        self.xy_scatter = self.xy_scatter @ axes
        self.y_means = self.y_means @ axes
        self.yy_scatter = axes.T @ self.yy_scatter @ axes

    def fitted_coefficients(self) -> Coefficients:
        """Return the ridge estimate of the coefficients."""
        intercept = self.y_means - self.x_means.dot(self.slopes)
        return Coefficients(self.slopes, intercept)

    def draw_coefficients(self, rng: np.random.Generator) -> Coefficients:
        """Draw coefficients from their posterior, for normal errors and a flat prior."""
        # 1. Draw the standard deviation of each output's errors.
        explained_squares = (self.xy_scatter * self.slopes).sum(axis=0)
        residual_squares = self.yy_scatter.diagonal() - explained_squares
        n_predictors = len(self.slopes)
        # Each slope takes one degree of freedom, and so does the intercept.
        degrees_of_freedom = max(self.n_rows - n_predictors - 1, 1)
        sigma = np.sqrt(residual_squares.clip(0) / rng.chisquare(degrees_of_freedom))

        # 2. Draw the slopes. The covariance of the noise is the precision's inverse.
        cholesky_factor = np.linalg.cholesky(self.precision)
        slope_noise = self._solve(cholesky_factor @ rng.normal(size=self.slopes.shape))
        # Along a direction in which the donors do not vary, the slope must stay 0. There
        # the precision is only the penalty, so this subtracts all the noise. Elsewhere
        # it subtracts almost nothing.
        slope_noise -= self._solve(self.penalties[:, None] * slope_noise)
        slopes = self.slopes + sigma * slope_noise

        # 3. Draw the means of the outputs, which fix the intercept. The standard error of
        # a mean is sigma / sqrt(n_rows).
        mean_noise = rng.normal(0, self.n_rows**-0.5, len(sigma))
        y_means = self.y_means + sigma * mean_noise
        intercept = y_means - self.x_means @ slopes
        return Coefficients(slopes, intercept)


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
