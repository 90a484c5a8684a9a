"""The `UnionSampler` estimator, which draws uniformly from a union of sets.

The user's elements are arbitrary integers. The strategies see their positions in the
sorted ``elements_``, the element indices, as rows. Outliers are elements that must not
be drawn. ``is_outlier`` is a mask over ``elements_``, or is empty if there are none.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._metrics.euclidean import Euclidean
from .._metrics.rows import as_float64_csr, find_columns
from .._requests.seeds import Seeds
from .._requests.union import IndexedSets
from .._search.balls import make_balls
from .._search.block import Search, new_search
from .._search.constraints import NO_MASK, Constraints
from .._search.screens import NoScreen
from .._search.sets import make_query_sets
from .._utils.arrays import offsets_from_sizes
from .._utils.checks import check_positive_int, is_number, is_positive_int, require
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, check_n_rows
from .._utils.typing import Array, RandomState
from ..strategies._names import make_strategy
from ..strategies._task import DrawTask, new_task
from .state import Estimator
from .updates import reads_state, updates_state

#: About this many probes cost as much as scanning one slot.
_PROBES_PER_SLOT = 0.1


class TooManyOutliersError(ValueError):
    """Error raised if the chosen sets hold more outliers than ``max_outliers`` allows."""


def _check_integers(values: Any, name: str) -> Array:
    """Validate a flat collection of integers, and return it as an int64 array."""
    if isinstance(values, Iterable) and not isinstance(values, np.ndarray):
        # NumPy would treat a set or a generator as a single object.
        array = np.asarray(list(values))
    else:
        array = np.asarray(values)
    if array.dtype.kind == "u":
        fits_int64 = array.max(initial=0) < 2**63
    else:
        fits_int64 = array.dtype.kind == "i"
    is_valid = array.ndim == 1 and (fits_int64 or array.size == 0)
    require(is_valid, name, values, "a flat collection of 64-bit integers")
    return array.astype(np.int64)


def _flatten_sets(sets: Any) -> tuple[Array, Array]:
    """Validate the user's sets, and return their distinct elements in CSR form."""
    if sparse.issparse(sets):
        matrix = as_float64_csr(sets)
        return matrix.indptr, matrix.indices
    require(isinstance(sets, Iterable), "sets", sets, "a list of sets or a sparse matrix")
    arrays = [np.unique(_check_integers(values, "Each set")) for values in sets]
    require(len(arrays) > 0, "sets", sets, "at least one set")
    indptr = offsets_from_sizes([len(array) for array in arrays])
    return indptr, np.concatenate(arrays)


def _concatenate_ranges(starts: Array, stops: Array) -> Array:
    """Return the concatenation of ``range(starts[j], stops[j])`` for all ``j``."""
    lengths = stops - starts
    # Within one range, each value differs from its position in the result by a constant.
    shifts = np.repeat(stops - np.cumsum(lengths), lengths)
    return np.arange(len(shifts), dtype=np.int64) + shifts


class UnionSampler(Estimator):
    """Draw uniformly from the union of some of many sets, without building the union.

    An element has the same chance, however many of the chosen sets contain it. The
    neighbors estimators are built on this data structure (sections 3 and 4 of Aumüller et
    al., 2022).

    Parameters
    ----------
    strategy : str or strategy object, default="auto"
        The sampling algorithm, as for `FairNeighborSampler`.
    random_state : int, Generator or RandomState, default=None
        Makes the sequence of calls after ``fit`` reproducible.

    Attributes
    ----------
    elements_ : ndarray of int
        The distinct elements of all the sets, in increasing order.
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

    _sets: IndexedSets

    def __init__(self, strategy: Any = "auto", random_state: RandomState = None) -> None:
        self.strategy = strategy
        self.random_state = random_state

    @updates_state
    def fit(self, sets: Any, y: Any = None) -> Self:
        """Store the sets.

        Parameters
        ----------
        sets : list of collections of int, or sparse matrix of shape (n_sets, n_elements)
            The sets. In a matrix, each row is the set of its non-zero columns.
        y : None
            Ignored.

        Returns
        -------
        self : UnionSampler
            The fitted sampler.
        """
        strategy = make_strategy(self.strategy)
        seeds = Seeds.from_random_state(self.random_state)
        indptr, entries = _flatten_sets(sets)
        elements, element_indices = np.unique(entries, return_inverse=True)
        n_sets = len(indptr) - 1
        n_elements = len(elements)
        check_n_rows(max(n_sets, n_elements))

        self._sets = IndexedSets.build(
            element_indices,
            indptr,
            strategy,
            seeds.index_seed,
            prefers_listing=self.strategy == "auto",
        )
        self.elements_ = elements
        self.n_sets_ = n_sets
        self.strategy_ = strategy
        self._seeds = seeds
        return self

    @reads_state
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
        """Draw elements from the union of the chosen sets.

        Parameters
        ----------
        set_ids : collection of int
            The chosen sets, by their positions in the input of `fit`.
        size : int, default=1
            The number of elements to draw.
        replace : bool, default=True
            Whether an element may be drawn more than once.
        outliers : collection of int, default=None
            Elements that must not be drawn.
        max_outliers : int, default=None
            Raise `TooManyOutliersError` if the chosen sets hold more outliers than this.
            An outlier counts once for every chosen set that contains it.
        random_state : int, Generator or RandomState, default=None
            Makes this call reproducible.

        Returns
        -------
        elements : ndarray of int of shape (size,)
            The elements drawn. The array is shorter if the union has too few elements,
            and empty if the union has only outliers.
        """
        check_is_fitted(self)
        check_positive_int("size", size)
        check_memory(float(BYTES_PER_NEIGHBOR) * size, f"{size:,} draws", "Lower size.")
        if max_outliers is not None:
            # Adding 1 lets 0 pass as well.
            is_valid = is_number(max_outliers) and is_positive_int(max_outliers + 1)
            require(
                is_valid, "max_outliers", max_outliers, "a non-negative integer or None"
            )
        chosen_sets = self._check_set_ids(set_ids)
        if outliers is None:
            is_outlier = NO_MASK
        else:
            is_outlier = self._mask_outliers(outliers, chosen_sets, max_outliers)

        keys = self._seeds.fresh_keys(1, random_state)
        if self._sets.draws_by_listing:
            drawn = self._draw_by_listing(chosen_sets, is_outlier, size, replace, keys[0])
        else:
            task = new_task(keys, size, replace)
            drawn = self._draw_by_strategy(chosen_sets, is_outlier, task, random_state)
        return self.elements_[drawn]

    def _check_set_ids(self, set_ids: Iterable[int]) -> Array:
        """Validate the set positions, and return them sorted and unique."""
        chosen_sets = np.unique(_check_integers(set_ids, "set_ids"))
        if chosen_sets.size:
            in_range = chosen_sets[0] >= 0 and chosen_sets[-1] < self.n_sets_
            require(in_range, "set_ids", set_ids, f"from 0 to {self.n_sets_ - 1}")
        return chosen_sets

    def _mask_outliers(
        self, outliers: Any, chosen_sets: Array, max_outliers: int | None
    ) -> Array:
        """Return a boolean mask over ``elements_`` that is true for the outliers.

        Raise `TooManyOutliersError` if the chosen sets hold more than ``max_outliers``.
        """
        outliers = np.unique(_check_integers(outliers, "outliers"))
        outlier_indices = find_columns(self.elements_, outliers)
        # An outlier that is in no set has the index -1, and is ignored.
        outlier_indices = outlier_indices[outlier_indices >= 0]

        if max_outliers is not None:
            family = self._sets.family
            starts = family.row_offsets[outlier_indices]
            stops = family.row_offsets[outlier_indices + 1]
            sets_of_outliers = family.row_sets[_concatenate_ranges(starts, stops)]
            n_outliers = np.isin(sets_of_outliers, chosen_sets).sum()
            if n_outliers > max_outliers:
                raise TooManyOutliersError(
                    f"The chosen sets hold {n_outliers} outliers, counting each once for "
                    f"every set it is in, and max_outliers is {max_outliers}."
                )

        is_outlier = np.zeros(len(self.elements_), bool)
        is_outlier[outlier_indices] = True
        return is_outlier

    def _draw_by_listing(
        self,
        chosen_sets: Array,
        is_outlier: Array,
        n_draws: int,
        replace: bool,
        seed: int,
    ) -> Array:
        """List the union with NumPy, and draw up to ``n_draws`` element indices."""
        family = self._sets.family
        starts = family.offsets[chosen_sets]
        stops = family.offsets[chosen_sets + 1]
        union = np.unique(family.members[_concatenate_ranges(starts, stops)])
        if len(is_outlier):
            union = union[~is_outlier[union]]

        rng = np.random.default_rng(seed)
        if replace and len(union):
            return rng.choice(union, n_draws)
        return rng.permutation(union)[:n_draws]

    def _make_search(self, chosen_sets: Array, is_outlier: Array) -> Search:
        """Return a neighbor search with one query, whose neighbors are the union.

        The query selects the chosen sets, and every element is a row without features.
        All distances are then 0, so every row is a neighbor unless it is an outlier.
        """
        space = Euclidean({}).make_space(np.empty((len(self.elements_), 0)))
        query = np.empty((1, 0))
        radius = 0.0
        skipped_row = -1  # No row is skipped.
        constraints = Constraints(masked=is_outlier)
        balls = make_balls(space, query, radius, skipped_row, constraints)

        indptr = np.array([0, len(chosen_sets)], np.int64)
        query_sets = make_query_sets(
            self._sets.family,
            indptr,
            chosen_sets.astype(np.int32),
            NoScreen(),
            _PROBES_PER_SLOT,
        )
        return new_search(query_sets, balls)

    def _draw_by_strategy(
        self,
        chosen_sets: Array,
        is_outlier: Array,
        task: DrawTask,
        random_state: RandomState,
    ) -> Array:
        """Run the compiled strategy on the union, and return the element indices drawn.

        A call with a ``random_state`` neither sees nor changes the earlier swaps.
        """
        search = self._make_search(chosen_sets, is_outlier)
        state: Any = self._sets.strategy_state
        if self.strategy_._swaps_ranks:
            # Each draw swaps some ranks, so calls must take turns.
            swaps = self._seeds.swaps_for_call(random_state)
            with swaps.lock:
                # Ranks are kept by the name of a backend, for which "sets" stands in.
                ranks = swaps.ranks_for("sets", state)
                draws = self.strategy_._draw_block(search, task, ranks)
        else:
            draws = self.strategy_._draw_block(search, task, state)
        return draws.rows[draws.rows >= 0]
