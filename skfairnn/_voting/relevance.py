"""Learn how much each column should count in a distance, in order to predict a target.

Trial rows are predicted from their nearest rows, by a softmax of the negative squared
distances. The weights of the columns minimize the squared error of that vote, under a
penalty that pulls them toward each other. The penalty is chosen on rows that were held
out, and may be infinite, so that weights are learned only where they help.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from .._utils.arrays import ignore_blas_warnings
from .._utils.typing import Array
from .taper import Ties, tapered_weights

_MAX_TRIAL_ROWS = 1500
_N_NEIGHBORS = 48
#: The differences of the trial rows from their neighbors are at most this many values.
_MAX_DIFFERENCES = 2**26
#: The nearest rows are found this many times, each under the weights learned so far.
_N_ROUNDS = 3
_MAX_ITERATIONS_PER_ROUND = 25
#: The logarithm of a weight moves at most this far from its start.
_MAX_LOG_CHANGE = 8.0
#: This share of the error of guessing the mean is added to the error. Otherwise the last
#: few errors of a nearly perfect vote would outweigh any penalty.
_ERROR_FLOOR = 0.1
#: The finite penalties that are compared with equal weights.
_PENALTIES = (8.0, 1.0)
#: With fewer groups of rows than this, no half could be held out.
_MIN_GROUPS = 20
#: Held-out rows are predicted by tapered votes of the best of these sizes.
_TAPER_SIZES = (2, 4, 8, 16, 32)
_SEARCH_BLOCK_SIZE = 256


class Sample(NamedTuple):
    """Standardized training rows, in random order."""

    X: Array
    #: Centered numbers that stand for the targets, of shape (n_rows, n_dimensions).
    targets: Array
    #: A row is not predicted from the rows that have its code.
    groups: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(*(array[rows] for array in self))

    def trial_rows(self) -> Array:
        """Return as many of the first rows as memory allows."""
        n_rows, n_features = self.X.shape
        n_affordable = max(_MAX_DIFFERENCES // (_N_NEIGHBORS * n_features), 1)
        return np.arange(min(n_rows, _MAX_TRIAL_ROWS, n_affordable))


def _nearest(sample: Sample, trial_rows: Array, weights: Array) -> tuple[Array, Array]:
    """Return the nearest rows of other groups, and their squared distances, in order."""
    points = sample.X * weights.astype(np.float32)
    squared_norms = np.einsum("ij,ij->i", points, points)
    n_neighbors = min(_N_NEIGHBORS, len(points) - 1)
    rows = []
    distances = []
    for start in range(0, len(trial_rows), _SEARCH_BLOCK_SIZE):
        block = trial_rows[start : start + _SEARCH_BLOCK_SIZE]
        table = (-2 * points[block]) @ points.T
        table += squared_norms
        table[sample.groups[block, None] == sample.groups] = np.inf
        nearest = np.argpartition(table, n_neighbors - 1)[:, :n_neighbors]
        rows.append(nearest.copy())
        distances.append(
            np.take_along_axis(table, nearest, 1) + squared_norms[block, None]
        )

    all_distances = np.concatenate(distances).clip(min=0)
    order = np.argsort(all_distances, kind="stable")
    sorted_rows = np.take_along_axis(np.concatenate(rows), order, 1)
    return sorted_rows, np.take_along_axis(all_distances, order, 1)


class _Objective:
    """The penalized error of the softmax vote among fixed neighbors."""

    def __init__(self, sample: Sample, weights: Array, penalty: float) -> None:
        """Fix the neighbors of the trial rows as the nearest under these weights."""
        trial_rows = sample.trial_rows()
        rows, distances = _nearest(sample, trial_rows, weights)
        differences = sample.X[rows]
        differences -= sample.X[trial_rows, None]
        np.square(differences, out=differences)
        self._squares = differences.reshape(rows.size, -1)
        # A row of the same group fills a place only if there are too few others.
        self._is_left_out = np.isinf(distances)
        self._neighbor_targets = sample.targets[rows]
        self._true_targets = sample.targets[trial_rows]
        self._error_floor = _ERROR_FLOOR * np.sum(self._true_targets**2) or 1
        self._penalty = penalty

        gaps = np.where(self._is_left_out, 0, distances - distances[:, :1].clip(max=1e30))
        #: How much farther than the nearest row a typical neighbor is, in squares.
        self.typical_gap = float(np.median(gaps) or gaps.mean() or 1)

    def __call__(self, log_weights: Array) -> tuple[float, Array]:
        """Return the objective and its gradient."""
        squared_weights = np.exp(2 * log_weights)
        # Unlike a matrix product, einsum wakes no threads to compete with SciPy's.
        distances = np.einsum(
            "pj,j->p", self._squares, squared_weights.astype(np.float32)
        )
        distances = distances.reshape(self._is_left_out.shape).astype(np.float64)
        votes = softmax(np.where(self._is_left_out, -1e300, -distances), axis=1)
        predictions = np.einsum("ik,ikd->id", votes, self._neighbor_targets)
        errors = predictions - self._true_targets
        total_error = np.sum(errors**2) + self._error_floor
        deviations = log_weights - log_weights.mean()
        n_trials = len(errors)
        value = n_trials * np.log(total_error) + self._penalty * deviations @ deviations

        # Bringing a neighbor closer moves the prediction toward its target.
        pulls = np.einsum("ikd,id->ik", self._neighbor_targets, errors)
        pulls -= np.einsum("id,id->i", predictions, errors)[:, None]
        by_distance = -2 * n_trials / total_error * votes * pulls
        by_pair = by_distance.ravel().astype(np.float32)
        by_squared_weight = np.einsum("p,pj->j", by_pair, self._squares)
        gradient = (
            2 * squared_weights * by_squared_weight + 2 * self._penalty * deviations
        )
        return value / 2, gradient / 2


def _fit_weights(sample: Sample, penalty: float) -> Array:
    """Return the weights that minimize the objective under this penalty."""
    objective = _Objective(sample, np.ones(sample.X.shape[1]), penalty)
    start = -np.log(objective.typical_gap) / 2
    log_weights = np.full(sample.X.shape[1], start)
    bounds = [(start - _MAX_LOG_CHANGE, start + _MAX_LOG_CHANGE)] * len(log_weights)
    for round_number in range(_N_ROUNDS):
        if round_number:
            del objective  # Two of them would double the memory.
            objective = _Objective(sample, np.exp(log_weights), penalty)
        log_weights = minimize(
            objective,
            log_weights,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": _MAX_ITERATIONS_PER_ROUND, "ftol": 1e-5},
        ).x
    weights = np.exp(log_weights)
    return weights / np.sqrt(np.mean(weights**2))


def _errors_by_size(sample: Sample, trial_rows: Array, weights: Array) -> Array:
    """Return the squared errors of tapered votes, of shape (n_trials, n_sizes)."""
    rows, distances = _nearest(sample, trial_rows, weights)
    ties = Ties(distances)
    errors = []
    for size in _TAPER_SIZES:
        votes = tapered_weights(size, rows.shape[1]) * np.isfinite(distances)
        votes = ties.average(votes)
        votes /= votes.sum(axis=1, keepdims=True).clip(min=1e-300)
        predictions = np.einsum("ik,ikd->id", votes, sample.targets[rows])
        errors.append(np.sum((predictions - sample.targets[trial_rows]) ** 2, axis=1))
    return np.column_stack(errors)


def _held_out_errors(sample: Sample, in_first_half: Array, penalty: float) -> Array:
    """Return the errors of each half under the weights that the other half gives."""
    errors = []
    for is_held_out in in_first_half, ~in_first_half:
        weights = np.ones(sample.X.shape[1])
        if penalty < np.inf:
            weights = _fit_weights(sample.take(np.flatnonzero(~is_held_out)), penalty)
        trial_rows = np.flatnonzero(is_held_out)[:_MAX_TRIAL_ROWS]
        errors.append(_errors_by_size(sample, trial_rows, weights))
    all_errors = np.concatenate(errors)
    return all_errors[:, all_errors.mean(axis=0).argmin()]


def _is_clearly_lower(errors: Array, other_errors: Array) -> bool:
    """Return whether the mean error is lower by more than its standard error."""
    gains = other_errors - errors
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))


@ignore_blas_warnings()
def learn_weights(sample: Sample, rng: np.random.Generator) -> Array:
    """Return a positive weight for each column. Their mean square is 1."""
    equal_weights = np.ones(sample.X.shape[1])
    distinct_groups = np.unique(sample.groups)
    if len(distinct_groups) < _MIN_GROUPS or len(equal_weights) == 1:
        return equal_weights

    in_first_half = np.isin(sample.groups, rng.permutation(distinct_groups)[::2])
    errors = {
        penalty: _held_out_errors(sample, in_first_half, penalty)
        for penalty in _PENALTIES
    }
    best_penalty = min(errors, key=lambda penalty: errors[penalty].mean())
    errors_if_equal = _held_out_errors(sample, in_first_half, np.inf)
    if not _is_clearly_lower(errors[best_penalty], errors_if_equal):
        return equal_weights
    return _fit_weights(sample, best_penalty)
