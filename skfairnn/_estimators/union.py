from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._metrics.euclidean import Euclidean
from .._metrics.rows import as_csr, find_columns
from .._requests.seeds import Seeds
from .._search.balls import make_balls
from .._search.block import new_search
from .._search.constraints import NO_MASK, Constraints
from .._search.screens import NoScreen
from .._search.sets import family_of_columns, make_query_sets
from .._utils.arrays import offsets_from_sizes
from .._utils.checks import check_positive_int, is_number, is_positive_int, require
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, check_n_rows
from .._utils.tuning import CURRENT_TUNING
from .._utils.typing import Array, RandomState
from ..strategies._names import make_strategy
from ..strategies._task import DrawTask, new_task
from .state import Estimator

#: Outliers are flagged, so a probe costs little more than a step of a scan.
_PROBES_PER_SLOT = 0.1
#: With no more entries than this, NumPy lists the union, and nothing is compiled.
_SMALL = 2**14


class TooManyOutliersError(ValueError):
    """The chosen sets hold more outliers than ``max_outliers`` allows."""


def _integers(values: Any, name: str) -> Array:
    listed = isinstance(values, Iterable) and not isinstance(values, np.ndarray)
    array = np.asarray(list(values) if listed else values)
    integral = array.dtype.kind == "i" or (
        array.dtype.kind == "u" and array.max(initial=0) < 2**63
    )
    valid = array.ndim == 1 and (integral or not array.size)
    require(valid, name, values, "a flat collection of 64-bit integers")
    return array.astype(np.int64)


def _ranges(starts: Array, stops: Array) -> Array:
    """All the ranges, one after another."""
    sizes = stops - starts
    shifts = np.repeat(stops - np.cumsum(sizes), sizes)
    return np.arange(len(shifts), dtype=np.int64) + shifts


class UnionSampler(Estimator):
    """Draw uniformly from the union of any few of many sets, without forming it.

    An element has the same chance however many of the chosen sets it is in. This is the
    structure under the neighbor estimators (sections 3 and 4 of the paper).

    Parameters
    ----------
    strategy : str or strategy object, default="auto"
        As for `FairNeighborSampler`.
    random_state : int, Generator or RandomState, default=None
        Makes the sequence of calls after ``fit`` repeatable.

    Attributes
    ----------
    elements_ : ndarray of int
        Every element of any set, in increasing order.
    n_sets_ : int
        The number of sets.
    strategy_ : object
        The strategy in use.

    Examples
    --------
    >>> from skfairnn import UnionSampler
    >>> sampler = UnionSampler(random_state=0).fit([{1, 2, 3}, {3, 4}, {8, 9}])
    >>> sorted(sampler.sample([0, 1], size=3, replace=False, outliers=[2]).tolist())
    [1, 3, 4]
    """

    _by_listing = False  # for a saved one that does not say

    def __init__(self, strategy: Any = "auto", random_state: RandomState = None) -> None:
        self.strategy = strategy
        self.random_state = random_state

    def fit(self, sets: Any, y: None = None) -> Self:
        """Store the sets.

        Parameters
        ----------
        sets : list of collections of int, or sparse matrix of shape (n_sets, n_elements)
            In a matrix, each row is the set of its non-zero columns.
        y : None
            Ignored.

        Returns
        -------
        self : UnionSampler
        """
        strategy, seeds = (
            make_strategy(self.strategy),
            Seeds.from_random_state(self.random_state),
        )
        if sparse.issparse(sets):
            matrix = as_csr(sets)
            indptr, entries = matrix.indptr, matrix.indices
        else:
            valid = isinstance(sets, Iterable)
            require(valid, "sets", sets, "a list of sets or a sparse matrix")
            arrays = [np.unique(_integers(values, "Each set")) for values in sets]
            require(len(arrays) > 0, "sets", sets, "at least one set")
            indptr, entries = (
                offsets_from_sizes(list(map(len, arrays))),
                np.concatenate(arrays),
            )
        elements, places = np.unique(entries, return_inverse=True)
        shape = len(indptr) - 1, len(elements)
        check_n_rows(max(shape))
        incidence = sparse.csr_array((np.ones(len(places), bool), places, indptr), shape)
        family = family_of_columns(incidence.T.tocsr())
        self._state, self._family = strategy._prepare(family, seeds.index_seed), family
        self.elements_, self.n_sets_ = elements, shape[0]
        self.strategy_, self._seeds = strategy, seeds
        self._by_listing = self.strategy == "auto" and len(entries) <= _SMALL
        return self

    def _flag(self, outliers: Any, chosen: Array, max_outliers: int | None) -> Array:
        places = find_columns(self.elements_, np.unique(_integers(outliers, "outliers")))
        places, family = places[places >= 0], self._family
        if max_outliers is not None:
            starts, stops = family.row_offsets[places], family.row_offsets[places + 1]
            slots = _ranges(starts, stops)
            if (count := np.isin(family.row_sets[slots], chosen).sum()) > max_outliers:
                raise TooManyOutliersError(
                    f"The chosen sets hold {count} outliers, counting each once for "
                    f"every set it is in, and max_outliers is {max_outliers}."
                )
        excluded = np.zeros(len(self.elements_), bool)
        excluded[places] = True
        return excluded

    def sample(
        self,
        set_ids: Iterable[int],
        size: int = 1,
        *,
        replace: bool = True,
        outliers: Iterable[int] | None = None,
        max_outliers: int | None = None,
        random_state: RandomState = None,
    ) -> Array:
        """Draw from the union of the chosen sets.

        Parameters
        ----------
        set_ids : collection of int
            The positions of the sets, as given to `fit`.
        size : int, default=1
            How many elements to draw.
        replace : bool, default=True
            Whether an element may be drawn again.
        outliers : collection of int, default=None
            Elements never to draw.
        max_outliers : int, default=None
            Raise `TooManyOutliersError` if the chosen sets hold more outliers than this,
            counting each once for every set it is in.
        random_state : int, Generator or RandomState, default=None
            Makes this call repeatable.

        Returns
        -------
        elements : ndarray of int of shape (size,)
            Shorter if the union runs out: empty if it has nothing but outliers.
        """
        check_is_fitted(self)
        check_positive_int("size", size)
        check_memory(float(BYTES_PER_NEIGHBOR) * size, f"{size:,} draws", "Lower size.")
        valid = max_outliers is None or (
            is_number(max_outliers) and is_positive_int(max_outliers + 1)
        )
        require(valid, "max_outliers", max_outliers, "a non-negative integer or None")
        chosen = np.unique(_integers(set_ids, "set_ids"))
        valid = not chosen.size or (chosen[0] >= 0 and chosen[-1] < self.n_sets_)
        require(valid, "set_ids", set_ids, f"from 0 to {self.n_sets_ - 1}")
        excluded = (
            NO_MASK if outliers is None else self._flag(outliers, chosen, max_outliers)
        )
        keys = self._seeds.fresh_keys(1, random_state)
        if self._by_listing:
            rows = self._from_listing(chosen, excluded, size, replace, keys[0])
        else:
            job = new_task(keys, size, replace)
            rows = self._by_strategy(chosen, excluded, job, random_state)
        return self.elements_[rows]

    def _from_listing(
        self, chosen: Array, excluded: Array, size: int, replace: bool, key: int
    ) -> Array:
        family, rng = self._family, np.random.default_rng(key)
        starts, stops = family.offsets[chosen], family.offsets[chosen + 1]
        union = np.unique(family.members[_ranges(starts, stops)])
        union = union[~excluded[union]] if len(excluded) else union
        if replace and len(union):
            return rng.choice(union, size)
        return rng.permutation(union)[:size]

    def _by_strategy(
        self, chosen: Array, excluded: Array, job: DrawTask, random_state: RandomState
    ) -> Array:
        # Points without coordinates are all at distance 0: only the flags make outliers.
        space = Euclidean({}).make_space(np.empty((len(self.elements_), 0)))
        balls = make_balls(space, np.empty((1, 0)), 0.0, -1, Constraints(excluded))
        indptr = np.array([0, len(chosen)], np.int64)
        sets = make_query_sets(
            self._family,
            indptr,
            chosen.astype(np.int32),
            NoScreen(),
            _PROBES_PER_SLOT,
            CURRENT_TUNING.probe_batch_size,
        )
        search, state = new_search(sets, balls), self._state
        if self.strategy_._swaps_ranks:
            swaps = self._seeds.swaps(random_state)
            with swaps.lock:
                state = swaps.ranks_for("sets", state)
                rows = self.strategy_._draw_block(search, job, state).rows
        else:
            rows = self.strategy_._draw_block(search, job, state).rows
        return rows[rows >= 0]
