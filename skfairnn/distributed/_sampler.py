import math
from functools import partial
from typing import Any, NoReturn, Self

from sklearn.base import clone

from .._estimators.base import NeighborsBase
from .._estimators.counts import CountingMixin
from .._estimators.docstrings import fill_docstring
from .._estimators.sampling import SamplingMixin
from .._planning.settings import IndexSettings
from .._utils.checks import require
from .._utils.extras import import_extra
from .._utils.typing import Array, RandomState
from .._validation.rows import check_values
from ..strategies._names import STRATEGIES, make_strategy
from ._shards import ShardedIndex

da = import_extra("dask.array", "dask")


def _as_declared(chunks: Any, block: Any, block_id: Any = None) -> Any:
    """Rows are numbered by the declared chunks, which Dask itself never checks."""
    declared = tuple(sizes[j] for sizes, j in zip(chunks, block_id, strict=True))
    if block.shape != declared:
        raise ValueError(
            f"Block {block_id} of X has shape {block.shape}, but its chunks declare "
            f"{declared}. Call X.compute_chunk_sizes() first."
        )
    return block


@fill_docstring(if_short="warn", own="")
class DaskFairNeighborSampler(SamplingMixin, CountingMixin, NeighborsBase):
    """A `~skfairnn.FairNeighborSampler` over the blocks of a Dask array.

    Each block is indexed where it lies. A query goes to every block, each returns at most
    ``n_neighbors`` draws, and they merge into an exactly uniform sample however unevenly
    the neighbors are spread. It runs on the active ``distributed`` client if there is
    one, and otherwise on Dask's local scheduler.

    ``n_jobs`` is the number of threads for each block, and None means one. ``backend_``
    describes the first block. The strategy must be "exact_degree", "collect" or
    "rank_segment". Queries are in-memory arrays, and may not be None. It takes every
    constraint but ``max_uses``.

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
        radius: float | str = "auto",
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
        if_short: str = "warn",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _refuse_what_cannot_merge(self) -> None:
        if not (strategy := make_strategy(self.strategy))._can_merge:
            good = ", ".join(
                repr(name) for name, kind in STRATEGIES.items() if kind._can_merge
            )
            raise ValueError(
                f"Strategy {strategy.name!r} cannot merge draws from several blocks "
                f"exactly. Choose one of {good}."
            )
        if self._pairwise:
            raise ValueError("metric='precomputed' cannot be split into blocks of rows.")

    def fit(self, X: Any, y: None = None, *, strata: Any = None) -> Self:
        """Build one index for each block of rows.

        Parameters
        ----------
        X : dask.array.Array of shape (n_samples, n_features)
            The rows to draw from. Blocks may be NumPy arrays or SciPy sparse matrices.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only rows that
            agree with it in every label. They are read on the client.

        Returns
        -------
        self : DaskFairNeighborSampler
        """
        self._refuse_what_cannot_merge()
        require(isinstance(X, da.Array) and X.ndim == 2, "X", X, "a 2-D Dask array")
        if math.isnan(X.size):
            X = X.copy().compute_chunk_sizes()
        require(X.size > 0, "X", X, "at least one row and one column")
        X = X.map_blocks(partial(_as_declared, X.chunks), meta=X._meta)
        X = X.rechunk((tuple(size for size in X.chunks[0] if size), X.shape[1]))
        X = X.map_blocks(partial(check_values, estimator=clone(self)), meta=X._meta)
        with self._all_or_nothing():
            self.n_features_in_ = int(X.shape[1])
            labels = strata.compute() if hasattr(strata, "compute") else strata
            self._build(X, strata=self._learn_strata(labels, int(X.shape[0]), reset=True))
        return self

    def remove(self, indices: Any) -> NoReturn:
        """Not supported. Pass a mask of the rows that are left as ``weights``."""
        raise ValueError(
            "remove needs all the rows in one process. Use FairNeighborSampler, or pass "
            "a mask of the rows that are left as weights."
        )

    def _new_index(self, X: Any, settings: IndexSettings, strata: Array) -> ShardedIndex:
        return ShardedIndex(X, settings, strata)
