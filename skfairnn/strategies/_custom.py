"""The base class for strategies written in plain NumPy."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._search.balls import Balls
from .._search.block import Search
from .._search.draws import Draws
from .._search.listing import measure_rows
from .._search.sets import count_elements
from .._utils.typing import Array
from ._base import BaseStrategy
from ._task import DrawTask


def _distances(balls: Balls, i: int, n_rows: int, rows: ArrayLike) -> Array:
    rows = np.asarray(rows, np.intp)
    if rows.size and not (rows.min() >= 0 and rows.max() < n_rows):
        raise ValueError(f"A strategy may only name rows from 0 to {n_rows - 1}.")
    return measure_rows(balls, rows.reshape(1, -1), first=i).reshape(rows.shape)


class Strategy(BaseStrategy, ABC):
    """Base class for your own strategy: implement `sample`.

    As in any scikit-learn estimator, ``__init__`` only stores its arguments, and they can
    then be searched as ``strategy__<argument>``.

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
        """Draw for one query. May be called from several threads at once.

        Parameters
        ----------
        sets : list of ndarray of int
            The rows in each of the query's sets. There is at least one set; sets may be
            empty, overlap, and hold rows that are too far.
        is_neighbor : callable
            Maps an array of rows to a boolean array.
        size : int
            How many draws are wanted.
        replace : bool
            Whether a row may be drawn again.
        rng : numpy.random.Generator
            The only source of randomness to use, so that seeds work.

        Returns
        -------
        rows : array-like of int
            Up to ``size`` neighbors; fewer only if there are no more.
        """

    def _draw_block(self, search: Search, task: DrawTask, state: Any = None) -> Draws:
        draws, size, replace = task.draws, task.n_draws, task.replace
        family = search.sets.family
        for i, key in enumerate(task.keys):
            set_ids = search.sets.set_ids[slice(*search.sets.indptr[i : i + 2])]
            sets = [
                family.members[family.offsets[j] : family.offsets[j + 1]] for j in set_ids
            ]
            if not sets:
                continue
            measure = functools.partial(
                _distances, search.balls, i, count_elements(family)
            )

            def is_neighbor(rows: ArrayLike, measure: Any = measure) -> Array:
                return ~np.isnan(measure(rows))

            rng = np.random.default_rng(key)
            rows = np.asarray(self.sample(sets, is_neighbor, size, replace, rng), np.intp)
            distances = measure(rows)
            self._check_draws(rows, distances, size, replace)
            filled = i, slice(len(rows))
            draws.rows[filled], draws.distances[filled] = rows, distances
            draws.times[filled] = np.arange(len(rows))
        return draws

    def _check_draws(
        self, rows: Array, distances: Array, size: int, replace: bool
    ) -> None:
        method = f"{type(self).__name__}.sample"
        if rows.ndim != 1 or rows.size > size:
            raise ValueError(f"{method} must return a 1-D array of at most {size} rows.")
        if np.isnan(distances).any():
            raise ValueError(f"{method} returned a row that is not a neighbor.")
        if not replace and len(np.unique(rows)) < rows.size:
            raise ValueError(f"{method} repeated a row with replace=False.")
