"""Search an exact backend for the nearest rows of a part."""

from typing import Any, NamedTuple

from .._metrics.base import Space
from .._requests.queries import Queries
from .._search.balls import make_balls
from .._search.draws import Draws
from .._search.nearest import Duplicates, collected_rows, new_collector
from .._search.priorities import RowIndices
from .._utils.limits import MAX_ROWS
from .._utils.typing import Array
from ..backends._base import Backend, Lookup


class Proxy(NamedTuple):
    """An exact index whose rows stand in for rows of a part, in a search for the nearest.

    Distances are computed to its own rows, but constraints and results refer to the part.
    """

    space: Space
    backend: Backend
    #: The rows of the part that each of its rows stands for.
    stands_for: Duplicates
    #: What the backend keeps in order to skip the removed rows.
    removal_state: Any = None

    def with_removed(self, rows: Array) -> "Proxy":
        """Return a proxy that skips these rows of the part, unless it groups rows."""
        if len(self.stands_for.rows) != self.space.n_rows:
            return self
        proxy_rows = RowIndices(listed=self.stands_for.rows).find(rows, self.space.n_rows)
        state = self.backend._mark_removed(
            proxy_rows[proxy_rows >= 0], self.removal_state
        )
        return self._replace(removal_state=state)

    def nearest(
        self,
        queries: Queries,
        n_neighbors: int,
        indices: RowIndices,
        breaks_ties: bool = True,
        max_duplicates: int = MAX_ROWS,
    ) -> Draws:
        """Answer queries that are prepared for the part, whose rows have ``indices``."""
        space = self.space

        # Some metrics compute only the distances to the nearest rows. Ask for enough:
        # constraints can exclude any number of rows, and a query can skip one.
        n_needed = space.n_rows if queries.constraints else n_neighbors + 1
        pairs, radius = space.nearest_pairs(queries.X, int(n_needed))
        balls = make_balls(
            space, queries.X, radius, queries.skipped_row, queries.constraints, pairs
        )

        collector = new_collector(
            balls,
            queries.keys,
            indices,
            n_neighbors,
            self.stands_for,
            breaks_ties=breaks_ties,
            max_duplicates=max_duplicates,
        )
        lookup = Lookup(
            space=space,
            X=space.metric.embed(queries.X),
            balls=collector.balls,
            strata=queries.strata,
            removal_state=self.removal_state,
        )
        self.backend._collect_nearest(lookup, collector)
        return collected_rows(collector)
