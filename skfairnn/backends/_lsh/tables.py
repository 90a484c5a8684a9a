"""Hash tables as one sorted array."""

import numpy as np

from ..._compiled.jit import frozen, kernel
from ..._compiled.random import mix
from ..._search.sets import TABLES, Family
from ..._utils.typing import Array

#: For a row in a table: its member and owner entries, and at worst a bucket of its own.
BYTES_PER_ENTRY = 24
_HALF = np.uint64(32)


@kernel
def _fold(bits: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for table in range(out.shape[1]):
            total = np.uint64(0)
            for j in range(bits.shape[2]):
                total += mix(bits[i, table, j] + mix(np.uint64(j + 1)))
            out[i, table] = total >> _HALF


def fold(values: Array, n_tables: int) -> Array:
    """One 32-bit code for each table's hash values.

    A chance clash joins two buckets, which adds candidates but loses none.
    """
    values = values + 0.0 if values.dtype.kind == "f" else values  # -0.0 is 0.0
    wide = np.ascontiguousarray(
        values, np.float64 if values.dtype.kind == "f" else np.int64
    )
    out = np.empty((len(values), n_tables), np.uint32)
    _fold(frozen(wide.view(np.uint64).reshape(len(values), n_tables, -1)), out)
    return out


def fill_tables(codes: Array) -> tuple[Array, Family]:
    """The buckets' sorted keys and their sets, from ``codes`` of shape (rows, tables).

    One more set, empty, stands for every code that no row has. ``codes`` is overwritten.
    """
    n, n_tables = codes.shape
    members, owners = np.empty((n_tables, n), np.int32), codes.view(np.int32)
    rows, keys, starts, n_buckets = np.arange(n, dtype=np.uint64), [], [], 0
    for table in range(n_tables):
        entries = np.sort(codes[:, table].astype(np.uint64) << _HALF | rows)
        members[table], in_order = entries.astype(np.int32), entries >> _HALF
        opens = np.append(True, in_order[1:] != in_order[:-1])
        owners[members[table], table] = n_buckets - 1 + np.cumsum(opens)
        keys.append(in_order[opens] | np.uint64(table << 32))
        starts.append(table * n + np.flatnonzero(opens))
        n_buckets += len(keys[-1])
    offsets = np.concatenate([*starts, np.full(2, members.size)])
    by_row = np.arange(n + 1, dtype=np.int64) * n_tables
    family = Family(TABLES, members.ravel(), offsets, owners.ravel(), by_row)
    return np.concatenate(keys), family


def look_up(keys: Array, codes: Array) -> Array:
    """The bucket of each code."""
    wanted = codes | np.arange(codes.shape[1], dtype=np.uint64) << _HALF
    places = np.searchsorted(keys, wanted)
    found = keys.take(places, mode="clip") == wanted
    return np.where(found, places, len(keys)).astype(np.int32)
