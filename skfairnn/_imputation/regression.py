"""One column regressed on others, and its donors in order of their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array
from .donors import Donors
from .features import Chooser, Features

#: As a share of each feature's sum of squares. It keeps collinear tables solvable.
_RIDGE = 1e-5
#: Predictions are whole numbers of steps, so those that differ only by rounding are tied.
_STEPS = 2.0**32
#: A search in more dimensions would be slow. The shares of many levels keep their main
#: axes, and the rest are mixed at random into the others, so that no two levels merge.
_MAIN_AXES, _MIXED_AXES = 4, 3
#: An axis with less than this share of the first one's variance is only rounding.
_NEGLIGIBLE = 1e-9


@saved_as(slopes="slopes", intercept="intercept")
@dataclass(frozen=True)
class Line:
    """A linear map from features to predictions, with one column for each dimension."""

    slopes: Array
    intercept: Array

    def __call__(self, features: Array) -> Array:
        predictions = features.T.dot(self.slopes)
        predictions += self.intercept
        predictions *= _STEPS
        return np.rint(predictions, out=predictions)


def _predict(line: Line, predictors: Features, cells: Array, rows: Array | None) -> Array:
    """For these rows, or for all."""
    blocks = predictors.blocks(cells.shape[1] if rows is None else len(rows))
    parts = [line(predictors.at(cells, b if rows is None else rows[b])) for b in blocks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@saved_as(predictors="predictors", line="line", donors="donors")
@dataclass(frozen=True)
class Model:
    predictors: Features
    #: For the rows with a gap.
    line: Line
    donors: Donors

    def draw(self, cells: Array, takers: Array, uniforms: Array) -> Array:
        """A donor for each of these rows of ``cells``."""
        predictions = _predict(self.line, self.predictors, cells, takers)
        return self.donors.draw(predictions, uniforms)


def _moments(features: Features, cells: Array, known: Array) -> tuple[Array, Array]:
    """The sums of the features, and of their products, over the known rows."""
    sums: Any = 0
    products: Any = 0
    for block in features.blocks(len(known)):
        values = features.at(cells, block)
        weights = known[block].astype(np.float64)
        values *= weights
        sums += values.dot(weights)
        products += values.dot(values.T)
    return sums, products


def _axes_of_shares(explained: Array, rng: np.random.Generator) -> Array:
    """From the levels' predicted shares, of this covariance, to a few dimensions."""
    if not len(explained):
        return np.zeros((0, 1))
    variances, axes = np.linalg.eigh(explained)
    n_axes = max(int(np.sum(variances > _NEGLIGIBLE * variances[-1])), 1)
    axes = axes[:, ::-1][:, :n_axes]
    if n_axes <= _MAIN_AXES + _MIXED_AXES:
        return axes
    mixture = rng.normal(0, _MIXED_AXES**-0.5, (n_axes - _MAIN_AXES, _MIXED_AXES))
    return np.hstack([axes[:, :_MAIN_AXES], axes[:, _MAIN_AXES:] @ mixture])


class _Regression:
    """Ridge regression of the last features on the first ``n_predictors``."""

    def __init__(
        self, sums: Array, products: Array, n_rows: int, n_predictors: int
    ) -> None:
        x, y = slice(n_predictors), slice(n_predictors, None)
        means = sums / n_rows
        scatter = products - means[:, None] * sums
        self.n_rows, self.x_means, self.y_means = n_rows, means[x], means[y]
        self.cross, self.total = scatter[x, y], scatter[y, y]
        self.ridge = _RIDGE * (products.diagonal()[x] + 1)
        self.precision = scatter[x, x]
        self.precision.flat[:: n_predictors + 1] += self.ridge  # the diagonal
        self.slopes = self._solve(self.cross)

    def _solve(self, right: Array) -> Array:
        return np.linalg.solve(self.precision, right)

    def reduce(self, rng: np.random.Generator) -> None:
        axes = _axes_of_shares(self.cross.T @ self.slopes, rng)
        self.slopes, self.cross = self.slopes @ axes, self.cross @ axes
        self.y_means, self.total = self.y_means @ axes, axes.T @ self.total @ axes

    def fitted(self) -> Line:
        return Line(self.slopes, self.y_means - self.x_means.dot(self.slopes))

    def drawn(self, rng: np.random.Generator) -> Line:
        """From the coefficients' posterior, under normal errors and a flat prior."""
        residual = self.total.diagonal() - (self.cross * self.slopes).sum(axis=0)
        freedom = max(self.n_rows - len(self.slopes) - 1, 1)
        noise = np.sqrt(residual.clip(0) / rng.chisquare(freedom))
        root = np.linalg.cholesky(self.precision)
        errors = self._solve(root @ rng.normal(size=self.slopes.shape))
        # Along a direction in which the donors do not vary, the slope stays 0.
        errors -= self._solve(self.ridge[:, None] * errors)
        slopes = self.slopes + noise * errors
        y_means = self.y_means + noise * rng.normal(0, self.n_rows**-0.5, len(noise))
        return Line(slopes, y_means - self.x_means @ slopes)


class Equation:
    """One column of the training table, to be fitted anew in each sweep."""

    def __init__(
        self,
        chooser: Chooser,
        j: int,
        size: int,
        sample_posterior: bool,
        without: Sequence[int] = (),
    ) -> None:
        self.features, n_predictors = chooser.choose(j, without)
        self.predictors, self.known = self.features[:n_predictors], chooser.known[j]
        self.size, self.sample_posterior = size, sample_posterior

    def fit(self, cells: Array, rng: np.random.Generator) -> tuple[Model, Array]:
        """Also the donors that it gives to the column's own gaps."""
        rows, n_predictors = self.known.nonzero()[0], len(self.predictors)
        moments = _moments(self.features, cells, self.known)
        regression = _Regression(*moments, len(rows), n_predictors)
        if len(self.features) != n_predictors + 1:
            regression.reduce(rng)
        line = regression.fitted()
        predictions = _predict(line, self.predictors, cells, None)
        donors = Donors.of(predictions[rows], rows, self.size)
        if self.sample_posterior:  # not for the donors too, or little would change
            line = regression.drawn(rng)
            predictions = _predict(line, self.predictors, cells, None)
        wanted = predictions[~self.known]
        chosen = donors.draw(wanted, rng.random(len(wanted)))
        return Model(self.predictors, line, donors), chosen
