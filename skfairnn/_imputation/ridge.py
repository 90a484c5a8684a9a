"""Ridge regression from sums of products, and the choice of its knots by the BIC."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Array
from .features import Features

#: The ridge penalty is this fraction of each predictor's sum of squares. It keeps tables
#: with collinear columns solvable.
_RIDGE_FRACTION = 1e-5
#: Predictions are rounded to whole steps of this many to a unit, so that predictions
#: which differ only by rounding errors are tied.
_STEPS_PER_UNIT = 2.0**32
#: An output counts as explained once this fraction of its sum of squares is left.
_MIN_RESIDUAL_FRACTION = 1e-8


def round_to_steps(predictions: Array) -> Array:
    """Scale predictions up and round them to whole numbers, in place. Return them."""
    predictions *= _STEPS_PER_UNIT
    return np.rint(predictions, out=predictions)


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of a linear map from predictors to predictions."""

    #: The shape is (n_predictors, n_dimensions).
    slopes: Array
    #: The shape is (n_dimensions,).
    intercept: Array

    def predict(
        self, predictors: Features, encoded: Array, row_indices: Array | None = None
    ) -> Array:
        """Return the predictions for these rows of ``encoded``, or by default for all.

        The result is a new array of shape (n_rows, n_dimensions).
        """
        n_rows = encoded.shape[1] if row_indices is None else len(row_indices)
        blocks = []
        for block in predictors.row_blocks(n_rows):
            rows = block if row_indices is None else row_indices[block]
            blocks.append(predictors.evaluate(encoded, rows).T.dot(self.slopes))
        predictions = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        predictions += self.intercept
        return predictions


@dataclass(frozen=True)
class Moments:
    """The weighted means and scatter of some predictors, followed by some outputs."""

    #: The shape is (n_features,).
    means: Array
    #: The sums of products of the centered features, with the ridge penalty added to each
    #: predictor's sum of squares. The shape is (n_features, n_features).
    scatter: Array
    #: How many of the features are predictors.
    n_predictors: int

    @classmethod
    def from_rows(
        cls,
        predictors: Features,
        outputs: Features | Array,
        encoded: Array,
        weights: Array,
    ) -> "Moments":
        """Sum the features over the rows of ``encoded``, each with its weight.

        ``outputs`` defines features, or holds values of shape (n_rows, n_outputs). A
        weight of 0 takes a row out of the sums, with no copy of the other rows.
        """
        features = predictors + outputs if isinstance(outputs, Features) else predictors
        root_weights = np.sqrt(weights)
        sums: Any = 0
        products: Any = 0
        for block in features.row_blocks(len(weights)):
            values = features.evaluate(encoded, block)
            if not isinstance(outputs, Features):
                values = np.vstack([values, outputs[block].T])
            values *= root_weights[block]
            sums += values.dot(root_weights[block])
            products += values.dot(values.T)

        means = sums / weights.sum()
        scatter = products - means[:, None] * sums
        # Adding 1 keeps the penalty positive for a predictor that is always 0.
        x = np.arange(len(predictors))
        scatter[x, x] += _RIDGE_FRACTION * (products[x, x] + 1)
        return cls(means=means, scatter=scatter, n_predictors=len(predictors))

    def keep_predictors(self, kept: Array) -> "Moments":
        """Return the moments of the predictors with these indices, and of the outputs."""
        outputs = np.arange(self.n_predictors, len(self.means))
        features = np.concatenate([kept, outputs])
        return Moments(
            means=self.means[features],
            scatter=self.scatter[features[:, None], features],
            n_predictors=len(kept),
        )

    def solve(self) -> Coefficients:
        """Return the ridge estimate of the coefficients."""
        x = slice(self.n_predictors)
        y = slice(self.n_predictors, None)
        slopes = np.linalg.solve(self.scatter[x, x], self.scatter[x, y])
        return Coefficients(slopes, self.means[y] - self.means[x].dot(slopes))


def select_knots(scatter: Array, has_knot: Array, n_rows: int) -> Array:
    """Return the indices of the predictors to keep, in rising order.

    Every predictor without a knot is kept. Those with a knot are added one at a time,
    the best first, for as long as that improves the Bayesian information criterion.
    ``scatter`` is as in `Moments`, summed over ``n_rows`` rows.
    """
    is_kept = ~has_knot
    (straight,) = is_kept.nonzero()
    (knots,) = has_knot.nonzero()
    outputs = np.arange(len(has_knot), len(scatter))
    n_knots = len(knots)

    # Find the scatter of what the straight lines leave of the knots and the outputs.
    tested = np.concatenate([knots, outputs])
    cross = scatter[straight[:, None], tested]
    slopes = np.linalg.solve(scatter[straight[:, None], straight], cross)
    residual = scatter[tested[:, None], tested] - cross.T.dot(slopes)
    # This is added to the sums of squares, so that none is 0, even for a constant.
    margin = _MIN_RESIDUAL_FRACTION * (scatter[tested, tested] + 1)

    # A knot adds one slope for each output, and the BIC charges log(n_rows) for each.
    charge = len(outputs) * math.log(n_rows)
    for _ in range(n_knots):
        squares = np.maximum(residual.diagonal(), 0) + margin
        products = residual[:n_knots, n_knots:]
        explained_fractions = products**2 / (squares[:n_knots, None] * squares[n_knots:])
        gains = -n_rows * np.log1p(-explained_fractions).sum(axis=1)
        best = gains.argmax()
        if gains[best] <= charge:
            break
        is_kept[knots[best]] = True
        # Take the new knot out of all the rest, itself included.
        residual -= residual[:, best, None] * (residual[best] / squares[best])
    return np.flatnonzero(is_kept)
