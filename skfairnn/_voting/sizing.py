"""Choose the size and the radius of a predictor's neighborhood from its training rows.

One search for the nearest rows of the trial rows gives the leave-one-out loss for every
size up to that of the search. The search is widened only while the loss may still be
falling. The choice depends on the rows and the seed alone, and never on a clock.
"""

from collections.abc import Callable

import numpy as np

from .._compiled.random import derive_keys, derive_seed
from .._index.index import Index
from .._metrics.row_codes import NO_CODES
from .._planning.pilot import N_PILOT_QUERIES, automatic_radius
from .._planning.ties import just_above
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.threads import Workers
from .._utils.typing import Array
from .losses import TrialVotes
from .taper import MAX_TIED_VOTERS, Ties, n_tapered_voters, tapered_weights

#: This returns a loss for each trial row, size and weight of the prior (see `losses`).
Loss = Callable[[TrialVotes], Array]

#: A neighborhood of up to this many rows votes as a whole. From a larger one, this many
#: voters are drawn.
MAX_AUTO_VOTERS = 256
#: The numbers of nearest rows in the searches, which are made one after another.
_SEARCH_SIZES = (32, 128, 512, 2048)
#: The sizes that are compared grow by this factor.
_SIZE_RATIO = 2 ** (1 / 3)
#: Tapered votes have at least this size, at which the nearest row still has a majority.
_MIN_TAPERED_SIZE = 3
#: Of several sizes with the same loss, the closest to this one is chosen.
_PREFERRED_SIZE = 5
#: The searches end once the loss has risen by this many standard errors, and by this
#: fraction. After a smaller rise it can fall again, as balls outgrow a one-hot category.
_STANDARD_ERRORS_TO_STOP = 1.0
_RELATIVE_RISE_TO_STOP = 0.1
#: Losses that differ by less than this are equal.
_ROUNDING_ERROR = 1e-9

#: The number of trial rows, and the fewest that an expensive search is given.
_MAX_TRIAL_ROWS = 4000
_MIN_TRIAL_ROWS = 500
#: Under a Python function, each trial row can cost one call for every training row.
_TRIAL_ROWS_FOR_PYTHON_METRIC = 100
#: The trial rows are limited so that comparing each with all the rows would read about
#: this many values.
_MAX_COMPARED_VALUES = 2**35
#: One search returns at most this many neighbors in total, which bounds its time.
_MAX_NEIGHBORS_PER_SEARCH = 2**19
#: A search tries at most this many equal rows for each neighbor that it returns.
_DUPLICATES_PER_NEIGHBOR = 4

_TRIAL_SEED_LABEL = 3


class Trials:
    """The active rows of an index in a random order, from which trial rows are taken.

    ``importance`` is how much the loss of each row counts. Important rows tend to come
    early, so that a rare class with a large weight is well represented. A trial row is
    not predicted from the rows that share its entry of ``left_out_codes``.
    """

    def __init__(
        self,
        index: Index,
        workers: Workers,
        importance: Array | None = None,
        left_out_codes: Array = NO_CODES,
    ) -> None:
        """Put the rows in the random order in which they are tried."""
        self._index = index
        self._workers = workers.quiet()
        self._left_out_codes = left_out_codes
        self._seed = derive_seed(index.settings.seed, _TRIAL_SEED_LABEL)

        rows = index.active_rows()
        #: The largest possible neighborhood of a training row.
        self._max_size = max(len(rows) - 1, 1)
        if importance is None or not importance[rows].any():
            importance = np.ones(index.n_rows)
        rows = rows[importance[rows] > 0]

        # This is priority sampling: the rows with the lowest priorities are the sample.
        # One row more than the largest sample is kept, for `_loss_weights`.
        uniforms = np.random.default_rng(self._seed).random(len(rows))
        priorities = uniforms / importance[rows]
        n_kept = min(_MAX_TRIAL_ROWS + 1, len(rows))
        first = np.argpartition(priorities, n_kept - 1)[:n_kept]
        first = first[np.argsort(priorities[first])]
        self._rows = rows[first]
        self._priorities = priorities[first]
        self._importance = importance[self._rows]

    def choose_size(self, loss: Loss, is_tapered: bool) -> tuple[int, int]:
        """Return the size with the least loss, and the position of its best prior."""
        best_size = min(_MIN_TAPERED_SIZE if is_tapered else 1, self._max_size)
        for search_size in _SEARCH_SIZES:
            search_size = min(search_size, self._max_size)
            has_all_rows = search_size == self._max_size
            # Smaller sizes have lost already, and then on at least as many trial rows.
            sizes = _sizes_between(best_size, search_size)
            if is_tapered and not has_all_rows:
                sizes = sizes[[_n_ranks(size) <= search_size for size in sizes]]

            n_trials = self._n_trials(search_size)
            votes = self._votes(n_trials, search_size, sizes, is_tapered)
            losses = loss(votes)
            weights = self._loss_weights(n_trials)
            mean_losses = np.average(losses, axis=0, weights=weights)
            priors = mean_losses.argmin(axis=1)
            best = _position_of_best(sizes, mean_losses.min(axis=1))
            best_size = int(sizes[best])

            is_one_tie = _is_mostly_one_tie(votes.nearest.distances[:, :MAX_TIED_VOTERS])
            if is_one_tie and search_size > MAX_TIED_VOTERS:
                # The size hardly matters, and a large one's voters are drawn quickly.
                return int(sizes[-1]), int(priors[-1])
            best_losses = losses[:, best, priors[best]]
            last_losses = losses[:, -1, priors[-1]]
            if has_all_rows or (
                not is_one_tie and _has_risen(best_losses, last_losses, weights)
            ):
                break
        return best_size, int(priors[best])

    def _votes(
        self, n_trials: int, n_neighbors: int, sizes: Array, is_tapered: bool
    ) -> TrialVotes:
        """Return how the nearest rows of the first trial rows vote at each size."""
        nearest = self._find_nearest(n_trials, n_neighbors)
        rank_weights = (np.arange(n_neighbors)[:, None] < sizes).astype(np.float64)
        for j, size in enumerate(sizes):
            if is_tapered and size <= MAX_AUTO_VOTERS:
                rank_weights[:, j] = tapered_weights(size, n_neighbors)
        ties = Ties(nearest.distances) if is_tapered else None
        return TrialVotes(self._rows[:n_trials], nearest, sizes, rank_weights, ties)

    def choose_radius(self, size: int) -> float:
        """Return the radius within which the median row has ``size`` neighbors."""
        size = min(size, self._max_size)
        n_trials = min(self._n_trials(size), N_PILOT_QUERIES)
        return automatic_radius(lambda n: self._find_nearest(n_trials, n).distances, size)

    def _n_trials(self, search_size: int) -> int:
        """Return how many trial rows a search for this many nearest rows can afford."""
        index = self._index
        if index.metric.calls_python:
            n_trials = _TRIAL_ROWS_FOR_PYTHON_METRIC
        else:
            n_values = index.n_rows * max(index.space.values_per_row, 1)
            n_affordable = int(_MAX_COMPARED_VALUES / n_values)
            n_trials = min(max(n_affordable, _MIN_TRIAL_ROWS), _MAX_TRIAL_ROWS)
        n_storable = max(_MAX_NEIGHBORS_PER_SEARCH // search_size, 1)
        return min(n_trials, n_storable, len(self._rows))

    def _find_nearest(self, n_trials: int, n_neighbors: int) -> Draws:
        """Return the nearest other rows of the first ``n_trials`` trial rows."""
        rows = self._rows[:n_trials]
        keys = derive_keys(self._seed, rows)
        queries = self._index.left_out_queries(rows, keys, self._left_out_codes)
        max_duplicates = _DUPLICATES_PER_NEIGHBOR * n_neighbors
        request = Request(queries, self._workers, n_neighbors)
        return self._index.nearest(request, max_duplicates=max_duplicates)

    def _loss_weights(self, n_trials: int) -> Array:
        """Return the weights under which the trial rows stand for all the rows.

        A weight is the row's importance over its probability of being a trial row. That
        probability is its importance times the first priority left out, but at most 1.
        """
        importance = self._importance[:n_trials]
        if n_trials == len(self._rows):
            return importance
        return np.maximum(importance, 1 / self._priorities[n_trials])


def _sizes_between(smallest: int, largest: int) -> Array:
    """Return the sizes of a geometric grid within these limits, and both limits."""
    n_steps = int(np.log(largest) / np.log(_SIZE_RATIO)) + 1
    grid = np.rint(_SIZE_RATIO ** np.arange(n_steps + 1)).astype(np.intp)
    return np.unique(grid.clip(smallest, largest))


def _n_ranks(size: int) -> int:
    """Return how many nearest rows have any weight at this size, if votes are tapered."""
    return n_tapered_voters(size) if size <= MAX_AUTO_VOTERS else size


def _is_mostly_one_tie(distances: Array) -> bool:
    """Return whether all these nearest rows tie, for most of the trial rows."""
    is_tied = distances[:, -1] <= just_above(distances[:, 0])
    return bool(is_tied.mean() > 0.5)


def _position_of_best(sizes: Array, mean_losses: Array) -> int:
    """Return the position among ``sizes`` of the size with the least mean loss."""
    # Rounding, which can depend on the threads of BLAS, must not decide.
    tied = np.flatnonzero(
        np.isclose(mean_losses, mean_losses.min(), rtol=_ROUNDING_ERROR, atol=1e-20)
    )
    return int(tied[np.abs(sizes[tied] - _PREFERRED_SIZE).argmin()])


def _has_risen(best_losses: Array, last_losses: Array, weights: Array) -> bool:
    """Return whether the trial rows do clearly worse at the last size than at the best.

    A search that stops at a shallow dip would leave the neighborhood far too small,
    whereas a needless one only takes time.
    """
    shares = weights / weights.sum()
    increases = last_losses - best_losses
    mean = shares @ increases
    standard_error = np.linalg.norm(shares * (increases - mean))
    min_rise = max(
        _STANDARD_ERRORS_TO_STOP * standard_error,
        _RELATIVE_RISE_TO_STOP * (shares @ best_losses),
    )
    return bool(mean > min_rise + _ROUNDING_ERROR)
