"""Regress one target on the other columns, and match recipients to donors by it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array
from .donors import Donors
from .features import Features
from .intercepts import Intercepts
from .linear import LinearRegression
from .logistic import LogisticRegression
from .ridge import Coefficients, round_to_steps
from .selection import Terms


@dataclass(frozen=True)
class Model:
    """All that is needed to impute one target column: its regression and its donors."""

    predictors: Features
    #: The coefficients for the recipients. The donors' predictions are already made.
    coefficients: Coefficients
    donors: Donors
    intercepts: tuple[Intercepts, ...] = ()

    def draw_donors(self, encoded: Array, recipients: Array, uniforms: Array) -> Array:
        """Draw a donor's training row for each of the rows ``recipients``."""
        predictions = _predict(
            self.predictors, self.coefficients, self.intercepts, encoded, recipients
        )
        return self.donors.draw(predictions, uniforms)


def _predict(
    predictors: Features,
    coefficients: Coefficients,
    intercepts: Sequence[Intercepts],
    encoded: Array,
    row_indices: Array | None = None,
) -> Array:
    """Return rounded predictions of shape (n_rows, n_dimensions), by default for all."""
    predictions = coefficients.predict(predictors, encoded, row_indices)
    rows = slice(None) if row_indices is None else row_indices
    for grouping_intercepts in intercepts:
        predictions += grouping_intercepts.look_up(encoded, rows)
    return round_to_steps(predictions)


@dataclass(frozen=True)
class Equation:
    """The regression of one training column, to be fitted in each iteration."""

    terms: Terms
    #: The rows in which the target is observed.
    is_observed: Array
    neighborhood_size: int
    #: Whether to add the uncertainty of the fit, by a Bayesian bootstrap.
    sample_posterior: bool

    def fit(self, encoded: Array, rng: np.random.Generator) -> tuple[Model, Array]:
        """Fit the regression to the current training table, and draw donors by it.

        Return the model, and a donor for each training row that lacks the target.
        """
        (donor_rows,) = self.is_observed.nonzero()
        (recipients,) = (~self.is_observed).nonzero()
        regression: LinearRegression | LogisticRegression
        if _has_two_values(encoded[self.terms.target][donor_rows]):
            regression = LogisticRegression(self.terms, encoded, self.is_observed, rng)
        else:
            regression = LinearRegression(self.terms, encoded, self.is_observed, rng)
        predictors = regression.predictors
        coefficients = regression.coefficients
        predictions = _predict(predictors, coefficients, regression.intercepts, encoded)

        donor_weights = None
        if self.sample_posterior:
            # A Bayesian bootstrap (Rubin 1981) gives each donor a random weight. Only the
            # recipients get the coefficients under those weights. If the donors'
            # predictions moved with theirs, the matches would hardly change.
            weights = rng.exponential(size=len(self.is_observed)) * self.is_observed
            coefficients = regression.refit(weights)
            donor_weights = weights[donor_rows]

        donors = Donors.from_predictions(
            predictions[donor_rows], donor_rows, self.neighborhood_size, donor_weights
        )
        model = Model(predictors, coefficients, donors, regression.intercepts)
        uniforms = rng.random(len(recipients))
        if self.sample_posterior and len(recipients):
            return model, model.draw_donors(encoded, recipients, uniforms)
        return model, donors.draw(predictions[recipients], uniforms)


def _has_two_values(values: Array) -> bool:
    """Return whether an array holds exactly two distinct values."""
    others = values[values != values[0]]
    return len(others) > 0 and bool((others == others[0]).all())
