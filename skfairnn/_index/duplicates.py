"""The nearest rows, where many rows are equal.

Every row tied for the last place must draw its lot. An index of the distinct rows
measures each just once, and leaves only the lots to draw for its copies.
"""

from dataclasses import replace

import numpy as np

from .._compiled.jit import read_only
from .._compiled.random import hash_rows
from .._planning.settings import IndexSettings
from .._search.nearest import Duplicates
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array
from ..strategies._exact_degree import ExactDegree
from .building import build_part
from .part import Part

#: The rows of a sample, and the ordered pairs of equal ones in it that prove nothing.
_SAMPLE, _BY_CHANCE = 1024, 4
#: The second index pays once a random row has this many equals, on average.
_MANY = 64


def _are_common(X: Array) -> bool:
    sample = np.random.default_rng(0).choice(len(X), min(len(X), _SAMPLE), replace=False)
    counts = np.unique(hash_rows(X[sample]), return_counts=True)[1]
    pairs = np.sum(counts * (counts - 1))
    return pairs > _BY_CHANCE and pairs * len(X) / len(sample) ** 2 > _MANY


def _copies(X: Array) -> Duplicates:
    hashes = hash_rows(X)
    rows = np.argsort(hashes)
    opens = np.append(True, hashes[rows[1:]] != hashes[rows[:-1]])
    step = max(1, MAX_BLOCK_VALUES // X.shape[1])
    for start in range(0, len(X) - 1, step):  # unequal rows can share a hash
        run = X[rows[start : start + step + 1]]
        differ = (run[1:] != run[:-1]) & ~(np.isnan(run[1:]) & np.isnan(run[:-1]))
        opens[start + 1 : start + len(run)] |= differ.any(axis=1)
    return Duplicates(
        rows.astype(np.int32), np.flatnonzero(np.append(opens, True)).astype(np.int64)
    )


def index_distinct_rows(
    part: Part, settings: IndexSettings
) -> tuple[Part, Duplicates] | None:
    """An index of the distinct rows and what each stands for, if that is worth having."""
    space = part.space
    plain = not (space.is_sparse or len(space.strata) or space.metric.formula is None)
    if not (plain and _are_common(space.X)):
        return None
    copies = _copies(space.X)
    distinct = space.metric.make_space(space.X[copies.rows[copies.offsets[:-1]]])
    settings = replace(
        settings,
        backend=part.exact.name,
        strategy=ExactDegree(),
        prefers_lsh=False,
        radius=part.radius,
        seed=part.seed,
    )
    return build_part(distinct, settings), read_only(copies)
