"""Add rows to an index and remove them, by building its last parts again.

Whenever a part is built again, so are all the parts after it, and their removed rows are
left out. A new part may reuse what the first part has learned from its rows, such as
their center. That stops when the first part loses rows, so nothing in an index is ever
derived from a row that it no longer stores.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._compiled.random import derive_seed
from .._planning.settings import Choice, IndexSettings
from .._search.priorities import RowIndices
from .._utils.limits import check_n_rows
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from ..backends import BruteForce
from ..backends._names import BACKENDS
from .batch import Batch, concatenate_batches
from .building import build_part, fits_in_buffer
from .compiled import CompiledPart
from .index import Index, settings_for_later_parts
from .part import Part
from .proxies import with_landmarks
from .small import is_small

#: Each part is at least this many times as large as the next. A row is then indexed again
#: only when its part grows by half, so adding n rows costs O(n log n).
_MIN_PART_SIZE_RATIO = 2
#: A new part follows the plan of the largest part, unless its number of rows has reached
#: a higher power of this number.
_GROWTH_PER_PLAN = 8


class RowCounts(NamedTuple):
    """The numbers of rows that an index had at some time."""

    n_indices: int
    n_active: int

    def are_outdated(self, index: Index) -> bool:
        """Return whether half of the rows have changed since, by adding or removing."""
        n_added = index.n_indices - self.n_indices
        n_removed = self.n_active + n_added - index.n_active
        return 2 * (n_added + n_removed) >= max(self.n_active, index.n_active)


def _active_batch(part: Part) -> Batch:
    """Return the rows of a part that are not removed."""
    if not part.n_removed:
        return part.batch()
    is_square = part.space.metric.is_precomputed
    return part.batch().take(part.active_rows(), is_square=is_square)


def _must_merge(part: Part, n_later_rows: int, settings: IndexSettings) -> bool:
    """Return whether a part must be built again together with the rows that follow it."""
    if part.is_small or fits_in_buffer(part.space):
        return True
    if not settings.strategy._can_merge:  # It can only draw from a single part.
        return True
    return part.space.n_rows < _MIN_PART_SIZE_RATIO * n_later_rows


def _template_for(n_rows: int, first_part: Part) -> Part | None:
    """Return the first part if a new part of ``n_rows`` rows should follow its plan."""
    new_size_class = int(math.log(n_rows, _GROWTH_PER_PLAN))
    old_size_class = int(math.log(first_part.space.n_rows, _GROWTH_PER_PLAN))
    if new_size_class > old_size_class:
        return None
    return first_part


def _building_settings(
    settings: IndexSettings, n_indices: int, workers: Workers
) -> IndexSettings:
    """Return the settings of a part that is built once there are so many indices."""
    if settings.metric.calls_python:
        workers = workers.serial_by_default()
    return replace(settings, seed=derive_seed(settings.seed, n_indices), workers=workers)


def _build_part(
    batch: Batch,
    settings: IndexSettings,
    is_only_part: bool,
    template: Part | None = None,
) -> Part:
    return with_landmarks(build_part(batch, settings, is_only_part, template), settings)


def _build_only_part(batch: Batch, settings: IndexSettings, n_indices: int) -> Part:
    """Build the only part of an index. With no row left, it holds one removed blank."""
    if batch.n_rows:
        return _build_part(batch, settings, is_only_part=True)
    blank_part = build_part(batch.blank(n_indices - 1), settings, is_only_part=True)
    return blank_part.with_removed(np.arange(1))


def _with_last_parts_rebuilt(
    index: Index, n_kept: int, new_batches: list[Batch], workers: Workers
) -> Index:
    """Merge the parts from position ``n_kept`` on, and any new rows, into one part."""
    n_indices = index.n_indices + sum(batch.n_rows for batch in new_batches)
    kept_parts = index.parts[:n_kept]
    batches = [*map(_active_batch, index.parts[n_kept:]), *new_batches]
    n_rows = sum(batch.n_rows for batch in batches)
    if kept_parts and not n_rows:
        return Index(index.settings, kept_parts, n_indices)
    while kept_parts and _must_merge(kept_parts[-1], n_rows, index.settings):
        batches.insert(0, _active_batch(kept_parts.pop()))
        n_rows += batches[0].n_rows

    batch = concatenate_batches(batches)
    settings = _building_settings(index.settings, n_indices, workers)
    first_part = index.parts[0]
    if not kept_parts and first_part.n_removed:
        # Unlike saving, an update may choose another backend for the rows that are left.
        new_part = _build_only_part(batch, settings, n_indices)
    else:
        template = _template_for(n_rows, first_part)
        new_part = _build_part(batch, settings, not kept_parts, template)
    return Index(index.settings, [*kept_parts, new_part], n_indices)


def add_rows(index: Index, batch: Batch, workers: Workers) -> Index:
    """Return an index that also holds the validated rows of ``batch``, at new indices."""
    check_n_rows(index.n_indices + batch.n_rows)
    X = index.metric.convert_for_storage(batch.X, index.space.is_sparse)
    batch = batch._replace(X=X, indices=RowIndices(first=index.n_indices))
    return _with_last_parts_rebuilt(index, len(index.parts), [batch], workers)


def remove_rows(index: Index, rows: Array, workers: Workers) -> Index:
    """Return an index without the rows at these positions.

    They are only hidden until they are half of a part. The cost of building it again is
    then in proportion to the rows removed.
    """
    if not len(rows):
        return index
    index = index.with_removed(rows)
    # A precomputed query has a value for each stored row, and its key depends on them
    # all. So a row that was only hidden would change the votes when it is purged.
    max_removed_fraction = 0 if index.metric.is_precomputed else 0.5
    for j, part in enumerate(index.parts):
        if part.n_removed >= max(max_removed_fraction * part.space.n_rows, 1):
            return _with_last_parts_rebuilt(index, j, [], workers)
    return index


def purge(index: Index, workers: Workers) -> Index:
    """Return an index that keeps no trace of a removed row, with the same backend."""
    has_removed = [part.n_removed > 0 for part in index.parts]
    if not any(has_removed) or not index.n_active:
        return index
    n_kept = has_removed.index(True)
    batch = concatenate_batches([*map(_active_batch, index.parts[n_kept:])])
    if n_kept == 0:
        choice = index.parts[0].choice()
        return build_as_planned(batch, index.settings, choice, index.n_indices, workers)

    settings = _building_settings(index.settings, index.n_indices, workers)
    new_part = _build_part(batch, settings, is_only_part=False, template=index.parts[0])
    return Index(index.settings, [*index.parts[:n_kept], new_part], index.n_indices)


def build_as_planned(
    batch: Batch,
    settings: IndexSettings,
    choice: Choice,
    n_indices: int,
    workers: Workers,
) -> Index:
    """Build an index with the backend and the LSH sizes that were chosen before.

    A new plan could replace an exact backend by one that misses neighbors.
    """
    part_settings = replace(
        _building_settings(settings, n_indices, workers),
        n_hashes=choice.n_hashes or settings.n_hashes,
        n_tables=choice.n_tables or settings.n_tables,
    )
    is_known = settings.backend == "auto" and choice.backend in BACKENDS
    if is_known and batch.n_rows:
        # A small part reports brute force, but builds no backend.
        stays_small = choice.backend == BruteForce.name and is_small(batch.X, settings)
        if not stays_small:
            part_settings = replace(part_settings, backend=choice.backend)
    part = _build_only_part(batch, part_settings, n_indices)
    if isinstance(part, CompiledPart):
        part = fast_replace(part, was_chosen_by_cost=choice.was_chosen_by_cost)
    return Index(settings, [part], n_indices)


def with_radius(index: Index, settings: IndexSettings) -> Index:
    """Return an index of the same rows for ``settings``, which give a new radius.

    Exact backends serve any radius, so they are kept. Otherwise all the rows are indexed
    again, because the recall holds only up to the radius that was planned.
    """
    radius = settings.radius
    assert radius is not None
    if all(plan.backend._is_exact for plan in index.plans()):
        parts = [fast_replace(part, radius=radius) for part in index.parts]
        if settings.landmark_rate != index.settings.landmark_rate:
            parts = [with_landmarks(part, settings) for part in parts]
    else:
        batch = concatenate_batches([*map(_active_batch, index.parts)])
        parts = [_build_only_part(batch, settings, index.n_indices)]
    return Index(settings_for_later_parts(settings, radius), parts, index.n_indices)
