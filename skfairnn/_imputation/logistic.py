"""The logistic regression of a target that has two values.

A straight line fits a rare outcome badly: it ranks the rows by an average of effects that
are much stronger in a few of them. So donors are matched on the log odds.
"""

import numpy as np
from scipy.special import expit, log_expit

from .._utils.typing import Array
from .intercepts import Intercepts, draw_intercepts
from .ridge import Coefficients, select_knots
from .selection import Terms

#: Each slope has a Cauchy prior of this scale, which keeps it finite if some predictor
#: separates the two values. Near 0 it acts as a normal prior with a standard deviation of
#: 2.5. That prior itself would flatten the steep slope that a skewed predictor can need.
_PRIOR_SCALE = 2.5 * 2**0.5
#: The fit takes at most this many rows of each value. Sampling by the outcome does not
#: bias the slopes of a logistic regression.
_MAX_ROWS_PER_VALUE = 4000
_MAX_NEWTON_STEPS = 25
#: The fit ends after a step that promises to lower the deviance by less than this. That
#: is well within the noise of the data.
_DEVIANCE_TOLERANCE = 0.5
#: A step that would make the fit worse is halved, at most this many times.
_MAX_HALVINGS = 20
#: No row's variance p (1 - p) is taken to be less than this.
_MIN_VARIANCE = 1e-6


class LogisticRegression:
    """A logistic regression of one column on the others, fitted on construction.

    The parameters and attributes are those of `LinearRegression`. The predictions are
    the log odds of the larger encoded value.
    """

    def __init__(
        self, terms: Terms, encoded: Array, is_observed: Array, rng: np.random.Generator
    ) -> None:
        """Fit the log odds on a sample of the rows, and draw any random intercepts."""
        target_values = encoded[terms.target]
        is_event = target_values == target_values[is_observed].max()
        events, event_fraction = _sample_rows(is_observed & is_event, rng)
        others, other_fraction = _sample_rows(is_observed & ~is_event, rng)
        self._rows = np.concatenate([events, others])
        self._is_event = is_event[self._rows]
        # The sample's log odds are higher than the table's by this much.
        self._offset = np.log(event_fraction / other_fraction)

        # The design has a row for each predictor, and a last row of ones.
        values = terms.predictors.evaluate(encoded, self._rows)
        design = np.vstack([values, np.ones(len(self._rows))])
        kept, self._solution = _fit_with_knots(
            design, self._is_event, terms.predictors.has_knot
        )
        self._design = design[np.append(kept, -1)]
        self.predictors = terms.predictors[kept]
        self.coefficients = self._to_coefficients(self._solution)

        self.intercepts: tuple[Intercepts, ...] = ()
        if terms.groupings:
            # One Newton step from the fit is a weighted regression on these residuals.
            log_odds = self.coefficients.predict(self.predictors, encoded)
            chances = expit(log_odds[:, 0])
            variances = np.maximum(chances * (1 - chances), _MIN_VARIANCE)
            residuals = (is_event - chances) / variances
            self.intercepts = draw_intercepts(
                terms.groupings, encoded, residuals[:, None], variances * is_observed, rng
            )

    def refit(self, weights: Array) -> Coefficients:
        """Return the coefficients under other weights, one for each training row."""
        solution = _maximize_likelihood(
            self._design, self._is_event, weights[self._rows], self._solution
        )
        return self._to_coefficients(solution)

    def _to_coefficients(self, solution: Array) -> Coefficients:
        """Convert the slopes and intercept of the sample to those of the table."""
        return Coefficients(solution[:-1, None], solution[-1:] - self._offset)


def _sample_rows(mask: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return the indices of some of the marked rows, and which fraction they are."""
    (rows,) = mask.nonzero()
    if len(rows) <= _MAX_ROWS_PER_VALUE:
        return rows, 1.0
    sample = rng.choice(rows, _MAX_ROWS_PER_VALUE, replace=False)
    return sample, len(sample) / len(rows)


def _fit_with_knots(
    design: Array, is_event: Array, has_knot: Array
) -> tuple[Array, Array]:
    """Fit the straight lines, and then add the knots that improve the BIC.

    ``design`` has the shape (n_predictors + 1, n_rows), and ends with ones. Return the
    indices of the kept predictors, and their slopes followed by the intercept.
    """
    n_rows = len(is_event)
    weights = np.ones(n_rows)
    is_straight = np.append(~has_knot, True)
    solution = np.zeros(len(design))
    solution[is_straight] = _maximize_likelihood(
        design[is_straight], is_event, weights, solution[is_straight]
    )

    kept = np.arange(len(design))
    if has_knot.any():
        # `select_knots` takes the scatter [[X'X, X'y], [y'X, y'y]] of a linear
        # regression. Near the fit, the Hessian acts as X'X and the gradient as X'y. The
        # residuals have a variance of 1, so y'y is what all the predictors explain, plus
        # 1 for each row.
        gradient, hessian = _derivatives(design, is_event, weights, solution)
        explained = gradient.dot(np.linalg.solve(hessian, gradient))
        scatter = np.block([[hessian, gradient[:, None]], [gradient, n_rows + explained]])
        kept = select_knots(scatter, ~is_straight, n_rows)
    solution = solution[kept]
    if len(kept) > np.count_nonzero(is_straight):
        solution = _maximize_likelihood(design[kept], is_event, weights, solution)
    return kept[:-1], solution  # The last index is that of the intercept.


def _maximize_likelihood(
    design: Array, is_event: Array, weights: Array, start: Array
) -> Array:
    """Return the penalized estimate, by Newton's method from ``start``."""
    solution = start
    loss = _penalized_loss(design, is_event, weights, solution)
    for _ in range(_MAX_NEWTON_STEPS):
        gradient, hessian = _derivatives(design, is_event, weights, solution)
        step = np.linalg.solve(hessian, gradient)
        promised_gain = gradient.dot(step)
        for _ in range(_MAX_HALVINGS):
            new_loss = _penalized_loss(design, is_event, weights, solution + step)
            if new_loss <= loss:
                break
            step /= 2
        solution = solution + step
        loss = new_loss
        if promised_gain < _DEVIANCE_TOLERANCE:
            break
    return solution


def _penalized_loss(
    design: Array, is_event: Array, weights: Array, solution: Array
) -> float:
    """Return the negative logarithm of the likelihood times the prior."""
    log_odds = solution.dot(design)
    losses = -log_expit(np.where(is_event, log_odds, -log_odds))
    penalties = np.log1p((solution[:-1] / _PRIOR_SCALE) ** 2)
    return weights.dot(losses) + penalties.sum()


def _derivatives(
    design: Array, is_event: Array, weights: Array, solution: Array
) -> tuple[Array, Array]:
    """Return the gradient and the negated Hessian of the penalized log likelihood."""
    chances = expit(solution.dot(design))
    variances = np.maximum(chances * (1 - chances), _MIN_VARIANCE)
    gradient = design.dot(weights * (is_event - chances))
    scaled_design = design * np.sqrt(weights * variances)
    hessian = scaled_design.dot(scaled_design.T)

    slopes = np.arange(len(solution) - 1)  # The intercept has no penalty.
    # The prior acts as a ridge penalty that weakens as a slope grows.
    penalties = 2 / (_PRIOR_SCALE**2 + solution[slopes] ** 2)
    gradient[slopes] -= penalties * solution[slopes]
    hessian[slopes, slopes] += penalties
    return gradient, hessian
