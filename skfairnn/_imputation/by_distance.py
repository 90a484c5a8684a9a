"""One random donor for each row with gaps, among the nearest on the columns that it has.

Equal rows share one listing of their ball, in the order of the donors' numbers. The n-th
of them takes the n-th draw from it, so no donor depends on how the index is built.
"""

from typing import Any

import numpy as np

from .._compiled.random import derive_keys, mix_bits, to_unit_interval
from .._index.index import Index
from .._metrics.observed import Observed
from .._planning.settings import IndexSettings
from .._requests.queries import Queries
from .._requests.request import Request
from .._requests.seeds import Seeds
from .._search.constraints import NO_MASK
from .._utils.arrays import count_earlier_duplicates
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from .._utils.warning import warn
from ..strategies import ExactDegree

_COLUMNS_NAMED = 3


def _warn_of_few_donors(gaps: Array, n_donors: int, names: list[Any]) -> None:
    counts = gaps.sum(axis=0)
    worst = [j for j in np.argsort(-counts, kind="stable")[:_COLUMNS_NAMED] if counts[j]]
    costs = ", ".join(f"{names[j]!r} ({counts[j]:,})" for j in worst)
    warn(
        f"Only {n_donors:,} of {len(gaps):,} rows are complete and can donate, and they "
        f"may be unlike the rest. The columns with the most gaps are {costs}. Drop "
        "those, or use method='predictive', which needs no complete row."
    )


def index_of_donors(
    rows: Array,
    names: list[Any],
    radius: float | None,
    size: int,
    seed: int,
    workers: Workers,
) -> Index | None:
    """Of the complete rows, or if those are too few, of all that have some value."""
    gaps = np.isnan(rows)
    can_donate = ~gaps.any(axis=1)
    if (n_complete := int(can_donate.sum())) < size:
        can_donate = ~gaps.all(axis=1)
    elif 2 * n_complete < len(rows):
        _warn_of_few_donors(gaps, n_complete, names)
    donors = np.ascontiguousarray(rows[can_donate])
    settings = IndexSettings(
        metric=Observed({}),
        backend="auto",
        strategy=ExactDegree(),
        recall=1.0,
        n_draws=size,
        seed=seed,
        radius=radius,
        neighborhood_size=size,
        workers=workers,
    )
    return Index.build(donors, settings) if donors.size else None


def _distinct(X: Array) -> tuple[Array, Array]:
    """The distinct rows, and the place of each row among them. Nothing compiles."""
    X = np.where(np.isnan(X), X.dtype.type(np.nan), X + 0)  # one NaN, and one zero
    whole = np.ascontiguousarray(X).view(np.dtype((np.void, X[0].nbytes))).ravel()
    first, places = np.unique(whole, return_index=True, return_inverse=True)[1:]
    return X[first], places


def _pick(index: Index, request: Request, places: Array, uniforms: Array) -> Array:
    """Row ``j`` takes from the ball of query ``places[j]``; -1 if that is empty."""
    order, donors = np.argsort(places), np.full(len(places), -1)
    n_copies = np.bincount(places, minlength=len(request.queries))
    stops = np.cumsum(n_copies)

    def task(block: slice) -> None:
        for chunk in index.parts[0].list_balls(request[block]):
            queries, sizes = block.start + chunk.queries, chunk.counts
            counts = n_copies[queries] * (sizes > 0)
            ball = np.repeat(np.arange(len(queries)), counts)
            shifts = stops[queries] - np.cumsum(counts)
            takers = order[np.arange(len(ball)) + shifts[ball]]
            steps = (uniforms[takers] * sizes[ball]).astype(np.intp)
            donors[takers] = chunk.rows[(np.cumsum(sizes) - sizes)[ball] + steps]

    index.map_blocks(task, request)
    return donors


def _draw_donors(
    index: Index,
    X: Array,
    masked: Array,
    size: int | None,
    seeds: Seeds,
    label: int,
    workers: Workers,
) -> Array:
    """From each row's ``size`` nearest donors and their ties, or else the index's radius.

    Draws under another ``label`` are independent.
    """
    X, places = _distinct(X)
    queries = Queries.create(X, index.radius, np.zeros(len(X), np.uint64))
    queries = queries.with_constraints(masked=masked)

    def through(queries: Queries, size: int) -> Queries:
        request = Request(queries, workers, min(size, index.n_rows))
        return queries.with_radius(index.kth_distances(request))

    queries = queries if size is None else through(queries, size)
    gaps = np.isnan(X) @ derive_keys(label, np.arange(X.shape[1]))  # a gap is not a zero
    keys = mix_bits(derive_keys(seeds.keys_from_values(queries, index), label) + gaps)[
        places
    ]
    uniforms = to_unit_interval(derive_keys(keys, count_earlier_duplicates(keys)))
    request = Request(queries, workers, exact=True)
    donors = _pick(index, request, places, uniforms)
    if size is None and len(lonely := np.flatnonzero(donors < 0)):
        some, own = np.unique(places[lonely], return_inverse=True)
        nearest = fast_replace(request, queries=through(queries[some], 1))
        donors[lonely] = _pick(index, nearest, own, uniforms[lonely])
    if len(lost := np.flatnonzero(donors < 0)):  # no donor has a column in common
        allowed = np.flatnonzero(~masked) if len(masked) else np.arange(index.n_rows)
        donors[lost] = allowed[(uniforms[lost] * len(allowed)).astype(np.intp)]
    return donors


def fill_by_distance(
    index: Index, rows: Array, size: int | None, seeds: Seeds, workers: Workers
) -> Array:
    """Rows of the donors' columns, each with some NaN, without them."""
    donors, gaps, filled = index.rows(), np.isnan(rows), rows.copy()
    if not np.isnan(donors).any():
        chosen = _draw_donors(index, rows, NO_MASK, size, seeds, 0, workers)
        return np.where(gaps, donors[chosen], rows)
    for j in np.flatnonzero(gaps.any(axis=0)).tolist():
        takers, masked = rows[gaps[:, j]], np.isnan(donors[:, j])
        chosen = _draw_donors(index, takers, masked, size, seeds, j, workers)
        filled[gaps[:, j], j] = donors[chosen, j]
    return filled
