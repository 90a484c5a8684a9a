"""Hash tables as one sorted array."""

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import kernel, read_only
from ..._compiled.random import mix_bits
from ..._search.sets import TABLES, SetFamily
from ..._utils.typing import Array

#: For a row in a table: its member and owner entries, and at worst a bucket of its own.
BYTES_PER_ENTRY = 24
#: How many entries are sorted at once.
_ENTRIES = 2**20
#: Each guess at a code's place leaves about the root of the error of the one before.
_GUESSES = 3
_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)


@kernel
def _fold(bits: Array, salts: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for table in range(out.shape[1]):
            total = np.uint64(0)
            for j in range(len(salts)):
                total += mix_bits(bits[i, table, j] + salts[j])
            out[i, table] = total >> _HALF


def fold(values: Array, n_tables: int) -> Array:
    """One 32-bit code for each table's hash values.

    A chance clash joins two buckets, which adds candidates but loses none.
    """
    if values.dtype.kind == "f":
        wide = np.add(values, 0.0, dtype=np.float64, order="C")  # -0.0 is 0.0
    else:
        wide = np.ascontiguousarray(values, np.int64)
    bits = wide.view(np.uint64).reshape(len(values), n_tables, -1)
    salts = mix_bits(np.arange(1, bits.shape[2] + 1, dtype=np.uint64))
    out = np.empty((len(values), n_tables), np.uint32)
    _fold(read_only(bits), salts, out)
    return out


def fill_tables(codes: Array) -> tuple[Array, SetFamily]:
    """The buckets' sorted keys and their sets, from ``codes`` of shape (rows, tables).

    One more set, empty, stands for every code that no row has. ``codes`` is overwritten.
    """
    n, n_tables = codes.shape
    members, owners = np.empty((n_tables, n), np.int32), codes.view(np.int32)
    keys, starts, n_buckets, step = [], [], 0, max(_ENTRIES // n, 1)
    for first in range(0, n_tables, step):
        tables = slice(first, first + step)
        entries = codes[:, tables].T.astype(np.uint64, order="C") << _HALF
        entries |= np.arange(n, dtype=np.uint64)
        entries.sort(axis=1)
        members[tables] = entries  # their low halves
        entries >>= _HALF
        entries |= (
            np.arange(first, first + len(entries), dtype=np.uint64)[:, None] << _HALF
        )
        in_order = entries.ravel()
        opens = np.append(True, in_order[1:] != in_order[:-1])
        buckets = np.cumsum(opens, dtype=np.int32).reshape(-1, n) + (n_buckets - 1)
        by_row = np.empty_like(buckets)
        np.put_along_axis(by_row, members[tables], buckets, axis=1)
        owners[:, tables] = by_row.T
        keys.append(in_order[opens])
        starts.append(first * n + np.flatnonzero(opens))
        n_buckets += len(keys[-1])
    offsets = np.concatenate([*starts, np.full(2, members.size)], dtype=np.int64)
    owner_offsets = np.arange(n + 1, dtype=np.int64) * n_tables
    family = SetFamily(TABLES, members.ravel(), offsets, owners.ravel(), owner_offsets)
    return np.concatenate(keys), family


@kernel
def _look_up(keys: Array, bounds: Array, codes: Array, out: Array) -> None:
    """Codes are hashes, and so evenly spread that their values tell their places.

    All the tables take each step together, so that their memory is fetched together.
    """
    for i in range(len(codes)):
        own, places = codes[i], out[i]
        for guess in range(_GUESSES):
            for table in range(len(own)):
                first, stop = bounds[table], bounds[table + 1]
                place = places[table] if guess else first
                code_there = np.int64(keys[place] & _LOW) if guess else 0
                place += ((np.int64(own[table]) - code_there) * (stop - first)) >> 32
                places[table] = min(max(place, first), stop - 1)
                simd.prefetch(keys, places[table])
        for table in range(len(own)):
            wanted = np.uint64(table) << _HALF | own[table]
            place = np.int64(places[table])
            while place > bounds[table] and keys[place] > wanted:
                place -= 1
            while place < bounds[table + 1] - 1 and keys[place] < wanted:
                place += 1
            places[table] = place if keys[place] == wanted else len(keys)


def look_up(keys: Array, codes: Array) -> Array:
    """The bucket of each code."""
    tables = np.arange(codes.shape[1] + 1, dtype=np.uint64) << _HALF
    out = np.empty(codes.shape, np.int32)
    _look_up(read_only(keys), np.searchsorted(keys, tables), codes, out)
    return out
