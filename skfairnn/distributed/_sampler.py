"""The estimator that draws fair neighbors from the rows of a Dask array."""

import math
from functools import partial
from typing import Any, NoReturn, Self

import dask.array as da

from .._estimators.base import NeighborsBase
from .._estimators.counts import CountingMixin
from .._estimators.docstrings import fill_docstring
from .._estimators.sampling import SamplingMixin
from .._estimators.updates import updates_state
from .._index.batch import Batch
from .._planning.settings import IndexSettings
from .._utils.checks import require
from .._utils.typing import RandomState
from .._validation.rows import check_matrix
from ..strategies._names import STRATEGIES, make_strategy
from ._shards import ShardedIndex


def _check_block_shape(chunks: Any, block: Any, block_id: Any = None) -> Any:
    """Return a block of a Dask array, after checking that it has its declared shape.

    Rows are numbered by the sizes in ``chunks``, which Dask itself never checks.
    """
    declared_shape = tuple(
        sizes[position] for sizes, position in zip(chunks, block_id, strict=True)
    )
    if block.shape != declared_shape:
        raise ValueError(
            f"Block {block_id} of X has shape {block.shape}, but its chunks declare "
            f"{declared_shape}. Call X.compute_chunk_sizes() first."
        )
    return block


def _in_memory(values: Any) -> Any:
    return values.compute() if hasattr(values, "compute") else values


@fill_docstring(if_short="auto", extra_parameters="")
class DaskFairNeighborSampler(SamplingMixin, CountingMixin, NeighborsBase):
    """A `~skfairnn.FairNeighborSampler` over the blocks of a Dask array.

    Each block of rows is indexed on the worker that holds it. A query goes to every
    block, and each block returns at most ``n_neighbors`` draws. These are merged into an
    exactly uniform sample, however unevenly the neighbors are spread over the blocks.
    The work runs on the active ``distributed`` client if there is one, and otherwise on
    Dask's local scheduler.

    It differs from `~skfairnn.FairNeighborSampler` in these ways:

    - ``n_jobs`` is the number of threads for each block, and None means one.
    - ``backend_`` describes the first block.
    - The strategy must be "auto", "exact_degree", "collect" or "rank_segment".
    - Queries must be arrays in memory, and cannot be None.
    - ``sample_neighbors`` supports every argument except ``max_uses``.
    - The only query methods are ``sample_neighbors`` and ``count_neighbors``. Rows cannot
      be added or removed after ``fit``.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import dask.array as da
    >>> from skfairnn.distributed import DaskFairNeighborSampler
    >>> X = da.arange(1000, chunks=250).reshape(-1, 1)
    >>> sampler = DaskFairNeighborSampler(n_neighbors=3, radius=1).fit(X)
    >>> sorted(sampler.sample_neighbors([[250]], return_distance=False)[0].tolist())
    [249, 250, 251]
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        radius: float | str | None = None,
        neighborhood_size: int | str = "auto",
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        backend: Any = "auto",
        strategy: Any = "auto",
        n_hashes: int | str = "auto",
        n_tables: int | str = "auto",
        recall: float = 0.999,
        approx_factor: float = 1.0,
        if_short: str = "auto",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def _check_can_distribute(self) -> None:
        """Raise a ValueError if the strategy or the metric cannot work block by block.

        The strategy must report arrival times, by which the shards' draws are merged.
        """
        strategy = make_strategy(self.strategy)
        if not strategy._can_merge:
            valid_names = ", ".join(
                repr(name)
                for name, strategy_class in STRATEGIES.items()
                if strategy_class._can_merge
            )
            raise ValueError(
                f"Strategy {strategy.name!r} cannot merge draws from several blocks "
                f"exactly. Choose one of {valid_names}."
            )
        if self._pairwise:  # X would hold distances instead of features
            raise ValueError(
                "metric='precomputed' cannot be split into blocks of rows. Use "
                "FairNeighborSampler."
            )

    def _as_checked_row_blocks(self, X: Any) -> Any:
        """Return the Dask array ``X`` in blocks of whole rows, none of which is empty.

        The shape and the values of each block are checked later, when Dask computes it.
        """
        require(isinstance(X, da.Array) and X.ndim == 2, "X", X, "a 2-D Dask array")
        if math.isnan(X.size):
            # The sizes of the blocks are unknown. Computing them modifies the array, so
            # work on a copy.
            X = X.copy().compute_chunk_sizes()
        require(X.size > 0, "X", X, "at least one row and one column")

        # Passing `meta` keeps Dask from trying out a function on an empty block.
        X = X.map_blocks(partial(_check_block_shape, X.chunks), meta=X._meta)
        # Drop the empty blocks, and join the blocks that split a row's columns.
        rows_per_block = tuple(n_rows for n_rows in X.chunks[0] if n_rows > 0)
        X = X.rechunk((rows_per_block, X.shape[1]))
        # A clone would not do: its metadata requests refer to this fitted sampler.
        unfitted = type(self)(**self.get_params(deep=False))
        return X.map_blocks(partial(check_matrix, estimator=unfitted), meta=X._meta)

    @updates_state
    def fit(
        self, X: Any, y: None = None, *, strata: Any = None, labels: Any = None
    ) -> Self:
        """Build one index for each block of rows.

        Parameters
        ----------
        X : dask.array.Array of shape (n_samples, n_features)
            The rows to draw from. Blocks may be NumPy arrays or SciPy sparse matrices.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only the rows
            that agree with it in every label. All labels are loaded on the client.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, such as its class. A query can then leave out the rows
            of one label, with ``exclude_labels``.

        Returns
        -------
        self : DaskFairNeighborSampler
            The fitted sampler.
        """
        self._check_can_distribute()
        X = self._as_checked_row_blocks(X)
        self.n_features_in_ = int(X.shape[1])
        codes = self._encode_new_rows(
            X,
            int(X.shape[0]),
            reset=True,
            strata=_in_memory(strata),
            labels=_in_memory(labels),
        )
        self._build_index(Batch(X, codes), raw_X=None)
        return self

    def __getstate__(self) -> dict[str, Any]:
        if self.__sklearn_is_fitted__():
            raise TypeError(
                "A fitted DaskFairNeighborSampler cannot be saved or copied: its index "
                "lives with the blocks. Fit again; an integer random_state gives the "
                "same index."
            )
        return super().__getstate__()

    def remove(self, indices: Any) -> NoReturn:
        """Raise a ValueError, because this sampler cannot remove rows.

        To hide rows from a query, pass a mask of the remaining rows as ``weights``.
        """
        raise ValueError(
            "remove needs all the rows in one process. Use FairNeighborSampler, or pass "
            "a mask of the rows that are left as weights."
        )

    def _create_index(self, batch: Batch, settings: IndexSettings) -> ShardedIndex:
        return ShardedIndex(batch.X, settings, batch.codes)
