"""Choose the size and the radius of a predictor's neighborhood from its training rows.

Some random training rows, the *trial rows*, are predicted from the other rows. One search
for their nearest rows gives this leave-one-out loss for every size up to that of the
search. The search is widened only while the loss may still be falling.

The choice depends on the rows and the seed alone, and never on a clock.
"""

from collections.abc import Callable

import numpy as np

from .._compiled.random import derive_keys, derive_seed
from .._index.index import Index
from .._planning.pilot import N_PILOT_QUERIES, automatic_radius
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.threads import Workers
from .._utils.typing import Array

#: ``loss(trial_rows, nearest, sizes)`` returns the loss of each trial row at each size,
#: with shape (n_trials, n_sizes). ``nearest`` has ``sizes[-1]`` columns.
Loss = Callable[[Array, Draws, Array], Array]

#: The numbers of nearest rows in the searches, which are made one after another.
_SEARCH_SIZES = (32, 128, 512, 2048)
#: The sizes that are compared grow by this factor.
_SIZE_RATIO = 2 ** (1 / 3)
#: Of several sizes with the same loss, the closest to this one is chosen.
_PREFERRED_SIZE = 5
#: The searches end once the loss has risen by this many standard errors.
_STANDARD_ERRORS_TO_STOP = 1.0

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

#: This label derives the trials' seed from the seed of the index.
_TRIAL_SEED_LABEL = 3


class Trials:
    """The active rows of an index in a random order, from which trial rows are taken.

    Parameters
    ----------
    index : Index
        The index of the training rows.
    workers : Workers
        The threads for the searches.
    importance : ndarray of shape (n_rows,), default=None
        How much the loss of each row counts. Important rows tend to come early, so that
        a rare class with a large weight is well represented. None means equally.
    """

    def __init__(
        self, index: Index, workers: Workers, importance: Array | None = None
    ) -> None:
        """Put the rows in the random order in which they are tried."""
        self._index = index
        self._workers = workers.quiet()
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

    def choose_size(self, loss: Loss) -> int:
        """Return the size with the least loss."""
        best_size = 1
        for search_size in _SEARCH_SIZES:
            search_size = min(search_size, self._max_size)
            n_trials = self._n_trials(search_size)
            nearest = self._find_nearest(n_trials, search_size)

            # Smaller sizes have lost already, and then on at least as many trial rows.
            sizes = _sizes_between(best_size, search_size)
            losses = loss(self._rows[:n_trials], nearest, sizes)
            weights = self._loss_weights(n_trials)
            best = _position_of_best(sizes, losses, weights)
            best_size = int(sizes[best])

            increases = losses[:, -1] - losses[:, best]
            if search_size == self._max_size or _has_stopped_falling(increases, weights):
                break
        return best_size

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
        queries = Queries.create(self._index.rows()[rows], np.inf, keys, rows)
        strata = self._index.codes().take(rows).strata
        queries = queries.with_constraints(strata=strata)
        return self._index.nearest(Request(queries, self._workers, n_neighbors))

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


def _position_of_best(sizes: Array, losses: Array, weights: Array) -> int:
    """Return the position among ``sizes`` of the size with the least mean loss."""
    mean_losses = np.average(losses, axis=0, weights=weights)
    tied = np.flatnonzero(mean_losses == mean_losses.min())
    return int(tied[np.abs(sizes[tied] - _PREFERRED_SIZE).argmin()])


def _has_stopped_falling(increases: Array, weights: Array) -> bool:
    """Return whether the largest size is worse than the best by more than chance.

    ``increases`` holds, for each trial row, its loss at the largest size of the search
    minus its loss at the best size. A search that stops on a chance dip would leave the
    neighborhood far too small, whereas a needless one only takes time.
    """
    shares = weights / weights.sum()
    mean = shares @ increases
    standard_error = np.linalg.norm(shares * (increases - mean))
    return bool(mean > _STANDARD_ERRORS_TO_STOP * standard_error)
