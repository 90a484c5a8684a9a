"""Gather batches of voters into the arrays that the method ``voters`` returns."""

import numpy as np

from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory
from .._utils.typing import Array
from .._voting.method import Method
from .call import check_result_fits
from .voters import VotingPlan

#: The distance, the index and the weight of padding.
_PADDING = (np.inf, -1, 0.0)


class VoterTables:
    """The distances, indices and perhaps weights of the voters of all the queries."""

    def __init__(self, n_queries: int, plan: VotingPlan) -> None:
        self._n_queries = n_queries
        self._is_ragged = plan.method is Method.LISTED
        self._min_width = plan.n_voters
        self._batches: list[tuple[Array, list[Array]]] = []
        self._n_voters = 0
        check_result_fits(n_queries, plan.n_voters)

    def add(
        self, queries: Array, distances: Array, indices: Array, weights: Array | None
    ) -> None:
        """Keep the voters of the queries at these positions."""
        self._n_voters += indices.size
        check_memory(
            BYTES_PER_NEIGHBOR * self._n_voters,
            "The voters listed so far",
            "Pass fewer queries at a time.",
        )
        # They are in the order of `_PADDING`.
        tables = (
            [distances, indices] if weights is None else [distances, indices, weights]
        )
        self._batches.append((queries, tables))

    def arrays(self) -> list[Array]:
        """Return the tables, with a row for each query or else an array for each."""
        _, tables = self._batches[0]
        gather = self._ragged if self._is_ragged else self._padded
        return [gather(j) for j in range(len(tables))]

    def _counts(self, tables: list[Array]) -> Array:
        _, indices, *_ = tables
        return np.count_nonzero(indices >= 0, axis=1)

    def _ragged(self, j: int) -> Array:
        result = np.empty(self._n_queries, object)
        for queries, tables in self._batches:
            counts = self._counts(tables)
            for query, values, count in zip(queries, tables[j], counts, strict=True):
                result[query] = values[:count]
        return result

    def _padded(self, j: int) -> Array:
        max_count = max(self._counts(tables).max() for _, tables in self._batches)
        width = max(max_count, self._min_width)
        _, first_tables = self._batches[0]
        shape = (self._n_queries, width, *first_tables[j].shape[2:])
        result = np.full(shape, _PADDING[j], first_tables[j].dtype)
        for queries, tables in self._batches:
            values = tables[j][:, :width]
            result[queries, : values.shape[1]] = values
        return result
