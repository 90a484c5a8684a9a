"""Start the missing values of a new row from the values that the row has.

If closely related columns are missing together, each is imputed mostly from the others,
and so they stay near their start. That start must therefore suit the row, whichever
columns it lacks.

A factor model (probabilistic PCA; Tipping and Bishop 1999) predicts the missing columns
from any set of observed ones. The row takes all its starting values from one training
row: the one, among a few at random, for which the same columns give the nearest
prediction. Numbers are then shifted by the difference between the two predictions.
"""

from collections.abc import Sequence

import numpy as np

from .._compiled.random import derive_keys
from .._utils.typing import Array
from .features import Features, subsample
from .variables import Variable

_MAX_FACTORS = 24
_MIN_ROWS_PER_FACTOR = 5
#: The least variance of a feature that the factors leave unexplained.
_MIN_NOISE = 1e-3
_N_CANDIDATES = 48
_ROWS_PER_BLOCK = 1024


class FactorModel:
    """The model ``features = means + loadings @ factors + noise`` of an encoded table.

    The factors are standard normal. Features are measured in units of the noise.
    """

    def __init__(self, variables: Sequence[Variable], encoded: Array) -> None:
        """Fit the model on a sample of the rows, without the features with knots."""
        features = Features.from_variables(variables, encoded)
        self._features = features[~features.has_knot]
        self._sample = encoded[:, subsample(np.arange(encoded.shape[1]))]
        values = self._features.evaluate(self._sample, slice(None)).T
        n_rows, n_features = values.shape
        self._means = values.mean(axis=0)
        values -= self._means

        _, singular_values, axes = np.linalg.svd(values, full_matrices=False)
        variances = singular_values**2 / n_rows
        n_factors = min(_MAX_FACTORS, n_rows // _MIN_ROWS_PER_FACTOR, n_features)
        noise = variances[n_factors:].sum() / max(n_features - n_factors, 1)
        noise = max(noise, _MIN_NOISE)
        self._unit = np.sqrt(noise)
        strengths = np.maximum(variances[:n_factors] / noise - 1, 0)

        #: The shape is (n_features, n_factors).
        self._loadings = axes[:n_factors].T * np.sqrt(strengths)
        #: What each feature adds to the precision matrix of the factors.
        self._precisions = np.einsum("fa,fb->fab", self._loadings, self._loadings)
        self._sample_factors = values / self._unit @ self._loadings / (strengths + 1)

    def start(self, encoded: Array, missing: Array, rows: Array, row_keys: Array) -> None:
        """Write a starting value in the place of each missing value of these rows."""
        for first in range(0, len(rows), _ROWS_PER_BLOCK):
            block = rows[first : first + _ROWS_PER_BLOCK]
            values = encoded[:, block]
            is_missing = missing[:, block]
            starts = self._draw(values, is_missing, row_keys[block])
            encoded[:, block] = np.where(is_missing, starts, values)

    def _draw(self, encoded: Array, missing: Array, row_keys: Array) -> Array:
        """Return a starting value for every column of these rows."""
        is_observed = ~missing[self._features.columns].T
        values = self._features.evaluate(encoded, slice(None)).T
        values = np.where(is_observed, values - self._means, 0) / self._unit

        # Estimate the factors from the observed features alone.
        identity = np.eye(self._loadings.shape[1])
        observed_precision = np.tensordot(is_observed, self._precisions, 1)
        missing_precision = self._precisions.sum(axis=0) - observed_precision
        covariance = np.linalg.inv(identity + observed_precision)
        factors = (values @ self._loadings)[:, None] @ covariance

        # Do the same for the candidates, as if they lacked the same columns.
        keys = derive_keys(row_keys[:, None], np.arange(_N_CANDIDATES))
        candidates = (keys % np.uint64(self._sample.shape[1])).astype(np.intp)
        gaps = factors - self._sample_factors[candidates] @ (identity - covariance)
        squared_distances = np.einsum("rca,rca->rc", gaps @ missing_precision, gaps)
        # Rounding keeps errors, which depend on the batch, from breaking ties.
        nearest = squared_distances.round(6).argmin(axis=1)

        rows = np.arange(len(row_keys))
        starts = self._sample[:, candidates[rows, nearest]]
        is_number = np.isnan(self._features.levels)
        shifts = self._unit * self._loadings[is_number] @ gaps[rows, nearest].T
        starts[self._features.columns[is_number]] += shifts
        return starts
