"""Build the smaller indexes that stand in for a part in a search for the nearest rows.

An index of the distinct rows serves data with many duplicates. Ties for the last place
are broken by priority, so a search must visit every tied row. This index computes each
distance just once, and leaves only the priorities to compute for the duplicates.

An index of the landmarks gives each query a radius. A hash of a row's index decides
whether it is a landmark, so it does not matter in which batches the rows arrived.
"""

from dataclasses import replace

import numpy as np

from .._compiled.random import hash_rows, to_unit_interval
from .._planning.settings import IndexSettings
from .._search.nearest import Duplicates
from .._search.priorities import hashed_bits
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.records import fast_replace
from .._utils.typing import Array
from ..strategies._exact_degree import ExactDegree
from .batch import Batch
from .building import build_compiled_part, fits_in_buffer
from .compiled import CompiledPart
from .nearest import Proxy
from .part import Part

#: The number of duplicates is estimated from a sample of at most this many rows.
_MAX_SAMPLE_ROWS = 1024
#: Up to this many ordered pairs of equal rows in the sample may be mere chance.
_MAX_PAIRS_BY_CHANCE = 4
#: The second index pays once a random row has more duplicates than this, on average.
_MIN_DUPLICATES_PER_ROW = 64


def _has_many_duplicates(X: Array) -> bool:
    """Estimate from a sample whether an average row of ``X`` has many duplicates."""
    n_rows = len(X)
    n_sampled = min(n_rows, _MAX_SAMPLE_ROWS)
    sample = np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)
    _, group_sizes = np.unique(hash_rows(X[sample]), return_counts=True)

    # Count ordered pairs. Their fraction of the n_sampled**2 pairs is about the chance
    # that two random rows are equal.
    n_equal_pairs = np.sum(group_sizes * (group_sizes - 1))
    duplicates_per_row = n_equal_pairs * n_rows / n_sampled**2
    return (
        n_equal_pairs > _MAX_PAIRS_BY_CHANCE
        and duplicates_per_row > _MIN_DUPLICATES_PER_ROW
    )


def group_equal_rows(X: Array) -> Duplicates:
    """Return the row indices of ``X`` in groups of equal rows. NaN equals NaN."""
    hashes = hash_rows(X)
    order = np.argsort(hashes)
    starts_group = np.append(True, hashes[order[1:]] != hashes[order[:-1]])

    # Unequal rows can share a hash, so also compare each row with the one before it.
    # Consecutive blocks overlap by one row.
    block_size = max(1, MAX_BLOCK_VALUES // X.shape[1])
    for start in range(0, len(X) - 1, block_size):
        block = X[order[start : start + block_size + 1]]
        differs = block[1:] != block[:-1]
        differs &= ~(np.isnan(block[1:]) & np.isnan(block[:-1]))
        starts_group[start + 1 : start + len(block)] |= differs.any(axis=1)

    offsets = np.flatnonzero(np.append(starts_group, True)).astype(np.int64)
    return Duplicates(order.astype(np.int32), offsets)


def build_exact_part(
    batch: Batch, original: CompiledPart, settings: IndexSettings
) -> CompiledPart:
    """Index rows for finding the nearest ones, by the exact backend of ``original``."""
    settings = replace(
        settings,
        backend=original.exact_backend.name,
        strategy=ExactDegree(),
        prefers_lsh=False,
        radius=original.radius,
        seed=original.seed,
    )
    return build_compiled_part(batch, settings, template=original)


def _should_group(batch: Batch, settings: IndexSettings) -> bool:
    """Return whether to index only one of each group of equal rows."""
    is_plain = isinstance(batch.X, np.ndarray) and not len(batch.codes.strata)
    is_compiled = settings.metric.formula is not None
    return is_plain and is_compiled and _has_many_duplicates(batch.X)


def _build_proxy(
    batch: Batch, stands_for: Duplicates, part: CompiledPart, settings: IndexSettings
) -> Proxy:
    exact_part = build_exact_part(batch, part, settings)
    return Proxy(exact_part.space, exact_part.exact_backend, stands_for)


def _index_groups(
    X: Array, rows: Array, part: CompiledPart, settings: IndexSettings
) -> Proxy:
    """Index the distinct rows of ``X``, which holds the part's rows at ``rows``."""
    groups = group_equal_rows(X)
    distinct = Batch(X[groups.rows[groups.offsets[:-1]]])
    return _build_proxy(distinct, groups._replace(rows=rows[groups.rows]), part, settings)


def index_distinct_rows(part: Part, settings: IndexSettings) -> None:
    """Give a part an index of its distinct rows, once, if it has many duplicates."""
    if not isinstance(part, CompiledPart) or part.searched_for_duplicates:
        return
    if _should_group(part.batch(), settings):
        all_rows = np.arange(part.space.n_rows, dtype=np.int32)
        part.distinct_index = _index_groups(part.space.X, all_rows, part, settings)
    part.searched_for_duplicates = True


def _index_landmarks(part: CompiledPart, settings: IndexSettings) -> Proxy | None:
    """Index the part's landmarks, or return None if it has none."""
    indices = part.indices.take(np.arange(part.space.n_rows)).astype(np.uint64)
    random_bits = hashed_bits(np.uint64(settings.landmark_seed), indices)
    is_landmark = to_unit_interval(random_bits) < settings.landmark_rate
    rows = np.flatnonzero(is_landmark).astype(np.int32)
    if not len(rows):
        return None

    if fits_in_buffer(part.space) and settings.metric.formula is not None:
        # So few rows need no second index. Each stands for itself, or for no row.
        offsets = np.append(0, np.cumsum(is_landmark, dtype=np.int64))
        return Proxy(part.space, part.exact_backend, Duplicates(rows, offsets))

    batch = Batch(part.space.X, part.space.codes).take(rows)
    if _should_group(batch, settings):
        return _index_groups(batch.X, rows, part, settings)
    offsets = np.arange(len(rows) + 1, dtype=np.int64)
    return _build_proxy(batch, Duplicates(rows, offsets), part, settings)


def with_landmarks(part: Part, settings: IndexSettings) -> Part:
    """Return the part with an index of the landmarks that ``settings`` ask for."""
    if not isinstance(part, CompiledPart):
        return part
    if not settings.landmark_rate:
        return fast_replace(part, landmarks=None)
    return fast_replace(part, landmarks=_index_landmarks(part, settings))
