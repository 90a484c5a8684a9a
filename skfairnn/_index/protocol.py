"""The interface through which an estimator uses its index."""

from typing import Protocol

from .._metrics.base import Metric
from .._metrics.row_codes import RowCodes
from .._planning.settings import IndexSettings, Plan
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.typing import Array, Matrix


class AnyIndex(Protocol):
    """An index whose rows are either in this process or spread over Dask workers."""

    @property
    def metric(self) -> Metric:
        """The metric in which distances are computed."""

    @property
    def settings(self) -> IndexSettings:
        """The settings with which the index is built."""

    @property
    def radius(self) -> float:
        """The radius that the index was built for."""

    @property
    def n_rows(self) -> int:
        """The number of stored rows, including those that are only hidden."""

    @property
    def n_indices(self) -> int:
        """The number of rows that were ever added."""

    @property
    def n_active(self) -> int:
        """The number of rows that are not removed."""

    @property
    def has_removed_rows(self) -> bool:
        """Whether some rows have been removed, so that no query can get them."""

    def indices_of(self, rows: Array) -> Array:
        """Return the user's indices of the rows at these positions. -1 stays -1."""

    def positions_of(self, indices: Array) -> Array:
        """Return the positions of the rows with these indices, or -1 if not stored."""

    def select_stored(self, values: Matrix) -> Matrix:
        """Select the entries for the stored rows from a last axis of all the indices."""

    def plans(self) -> list[Plan]:
        """Return a summary of what was built for each batch of rows."""

    def rows(self) -> Matrix:
        """Return all the training rows, of shape (n_rows, n_features)."""

    def codes(self) -> RowCodes:
        """Return the codes of the strata and the labels of all the training rows."""

    def draw(self, request: Request) -> Draws:
        """Draw random neighbors: by the request's weights, or else by the strategy."""

    def count_exactly(self, request: Request) -> Array:
        """Return the number of neighbors of each query, by listing them."""

    def count_summaries(self, request: Request) -> Array:
        """Return the data from which to estimate each query's number of neighbors.

        The result has shape (n_queries, 2). Its first column is the number of distinct
        neighbors drawn, at most ``request.n_neighbors``. Its second column is the arrival
        time of the last draw, or infinity if the first column is the exact count. Each
        neighbor arrives at a random time, so an early last draw means many neighbors.
        """

    def nearest(self, request: Request) -> Draws:
        """Return each query's nearest rows, closest first. The radius is ignored."""
