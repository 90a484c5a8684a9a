"""The base class for strategies that users write in plain NumPy."""

# Annotations stay as they are written, so that help() does not expand ArrayLike.
from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._search.block import Search
from .._search.draws import Draws
from .._search.listing import measure_rows
from .._search.sets import QuerySets, count_elements
from .._utils.typing import Array
from ._base import BaseStrategy
from ._task import DrawTask


def _rows_by_set(sets: QuerySets, i: int) -> list[Array]:
    members = sets.family.members
    offsets = sets.family.offsets
    set_ids = sets.set_ids[sets.indptr[i] : sets.indptr[i + 1]]
    return [members[offsets[set_id] : offsets[set_id + 1]] for set_id in set_ids]


def _neighbor_distances(search: Search, i: int, rows: ArrayLike) -> Array:
    """Return the distances from query ``i`` to ``rows``, with NaN for non-neighbors.

    ``rows`` comes from the user's code, so its range is checked before a kernel reads it.
    """
    rows = np.asarray(rows, np.intp)
    n_rows = count_elements(search.sets.family)
    if rows.size and (rows.min() < 0 or rows.max() >= n_rows):
        raise ValueError(f"A strategy may only use row indices from 0 to {n_rows - 1}.")
    distances = measure_rows(search.balls, rows.reshape(1, -1), first_query=i)
    return distances.reshape(rows.shape)


def _make_neighbor_test(search: Search, i: int) -> Callable[[ArrayLike], Array]:
    """Return the function that tells which of some rows are neighbors of query ``i``."""

    def is_neighbor(rows: ArrayLike) -> Array:
        return ~np.isnan(_neighbor_distances(search, i, rows))

    return is_neighbor


class Strategy(BaseStrategy, ABC):
    """Base class for your own strategy. A subclass must implement `sample`.

    As in any scikit-learn estimator, ``__init__`` should only store its arguments. A grid
    search can then set them as ``strategy__<argument>``.

    Examples
    --------
    >>> import numpy as np
    >>> from skfairnn import FairNeighborSampler
    >>> from skfairnn.strategies import Strategy
    >>> class LowestRows(Strategy):
    ...     def sample(self, sets, is_neighbor, size, replace, rng):
    ...         rows = np.unique(np.concatenate(sets))
    ...         return rows[is_neighbor(rows)][:size]
    >>> sampler = FairNeighborSampler(2, radius=1, backend="brute", strategy=LowestRows())
    >>> sampler.fit([[0], [4], [5], [6]]).sample_neighbors([[5]], return_distance=False)
    array([[1, 2]])
    """

    @abstractmethod
    def sample(
        self,
        sets: list[Array],
        is_neighbor: Callable[[ArrayLike], Array],
        size: int,
        replace: bool,
        rng: np.random.Generator,
    ) -> ArrayLike:
        """Draw neighbors for one query.

        This method may be called from several threads at once.

        Parameters
        ----------
        sets : list of ndarray of int
            The row indices in each set that the backend selected for the query. There is
            at least one set. Sets may be empty, may overlap, and may hold rows that are
            too far from the query.
        is_neighbor : callable
            Takes an array of row indices, and returns a boolean array that tells which of
            them are neighbors of the query.
        size : int
            The number of neighbors to draw.
        replace : bool
            Whether a row may be drawn more than once.
        rng : numpy.random.Generator
            The source of random numbers. Use no other, or ``random_state`` will not make
            the draws reproducible.

        Returns
        -------
        rows : array-like of int
            The row indices of up to ``size`` neighbors. Return fewer only if there are no
            more neighbors.
        """

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        """Call `sample` for each query that has sets. No scan adds to its draws."""
        draws = task.draws
        for i, key in enumerate(task.keys):
            sets = _rows_by_set(search.sets, i)
            if not sets:
                continue

            is_neighbor = _make_neighbor_test(search, i)
            rng = np.random.default_rng(key)
            sampled = self.sample(sets, is_neighbor, task.n_draws, task.replace, rng)
            rows = np.asarray(sampled, np.intp)
            distances = _neighbor_distances(search, i, rows)
            self._check_draws(rows, distances, task.n_draws, task.replace)

            n_found = len(rows)
            draws.rows[i, :n_found] = rows
            draws.distances[i, :n_found] = distances
            # These are not true arrival times. They only give the order of the draws.
            draws.times[i, :n_found] = np.arange(n_found)
        return draws

    def _check_draws(
        self, rows: Array, distances: Array, n_draws: int, replace: bool
    ) -> None:
        """Raise a ValueError if the rows that `sample` returned are not valid draws."""
        method = f"{type(self).__name__}.sample"
        if rows.ndim != 1 or rows.size > n_draws:
            raise ValueError(
                f"{method} must return a 1-D array of at most {n_draws} rows."
            )
        if np.isnan(distances).any():
            raise ValueError(f"{method} returned a row that is not a neighbor.")
        if not replace and len(np.unique(rows)) < rows.size:
            raise ValueError(f"{method} repeated a row with replace=False.")
