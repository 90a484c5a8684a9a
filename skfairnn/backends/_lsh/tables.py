"""Store all the hash tables of an LSH index in one sorted array.

Here the key of a bucket is a uint64 with the number of its table in the high half, and
its 32-bit code in the low half. The position of a key in the array is the bucket's id.
"""

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import kernel, read_only
from ..._compiled.random import mix_bits
from ..._search.sets import TABLES, SetFamily
from ..._utils.typing import Array

#: A row takes at most this many bytes in a table: 4 in its bucket, 4 for the id of that
#: bucket, and 16 for the key and the offset if it is alone in the bucket.
BYTES_PER_ENTRY = 24
#: Tables are sorted in batches of about this many entries, which bounds the memory.
_ENTRIES_PER_BATCH = 2**20
#: A search guesses the position of a code this many times. The error of each guess is
#: about the square root of the error of the one before.
_N_GUESSES = 3

_HALF_BITS = np.uint64(32)
_LOW_HALF_MASK = np.uint64(2**32 - 1)


@kernel
def _mix_into_codes(hash_bits: Array, salts: Array, codes: Array) -> None:
    """Mix ``hash_bits``, of shape (n_rows, n_tables, n_hashes), into ``codes``.

    Each hash of a table has its own salt, so that the order of the values matters.
    """
    for i in range(codes.shape[0]):
        for table in range(codes.shape[1]):
            total = np.uint64(0)
            for j in range(len(salts)):
                total += mix_bits(hash_bits[i, table, j] + salts[j])
            codes[i, table] = total >> _HALF_BITS


def combine_hashes(values: Array, n_tables: int) -> Array:
    """Combine the hash values of each table into one 32-bit code.

    ``values`` has shape (n_rows, n_tables * n_hashes), and the result (n_rows, n_tables).
    Different values may get the same code by accident. That merges two buckets, which
    adds candidates but loses none.
    """
    if values.dtype.kind == "f":
        # Adding zero turns -0.0 into 0.0, so that equal values have equal bits.
        values_64 = np.add(values, 0.0, dtype=np.float64, order="C")
    else:
        values_64 = np.ascontiguousarray(values, np.int64)
    n_rows = len(values)
    hash_bits = values_64.view(np.uint64).reshape(n_rows, n_tables, -1)
    n_hashes = hash_bits.shape[2]
    salts = mix_bits(np.arange(1, n_hashes + 1, dtype=np.uint64))
    codes = np.empty((n_rows, n_tables), np.uint32)
    _mix_into_codes(read_only(hash_bits), salts, codes)
    return codes


def _sort_rows_by_code(codes: Array, first_table: int, sorted_rows: Array) -> Array:
    """Sort the rows of some consecutive tables by code, and then by index.

    ``sorted_rows``, of shape (n_tables, n_rows), receives the rows. Return the bucket key
    of each of its entries, as a flat array that is sorted too.
    """
    n_rows, n_tables = codes.shape
    # Put the code in the high half and the row in the low half, to sort them together.
    entries = codes.T.astype(np.uint64, order="C") << _HALF_BITS
    entries |= np.arange(n_rows, dtype=np.uint64)
    entries.sort(axis=1)
    sorted_rows[:] = entries  # The cast to 32 bits keeps the low half.

    # Turn the entries into keys in place: the table goes above the code.
    table_numbers = np.arange(first_table, first_table + n_tables, dtype=np.uint64)
    entries >>= _HALF_BITS
    entries |= table_numbers[:, None] << _HALF_BITS
    return entries.ravel()


def fill_tables(codes: Array) -> tuple[Array, SetFamily]:
    """Group the rows into buckets, and return their sorted keys and their family.

    ``codes``, of shape (n_rows, n_tables), is overwritten with the ids of the buckets and
    becomes a part of the family. The family ends with one more bucket, which is empty and
    stands for every code that no row has.
    """
    n_rows, n_tables = codes.shape
    members = np.empty((n_tables, n_rows), np.int32)
    # The bucket ids overwrite the codes, batch by batch, to save memory.
    row_buckets = codes.view(np.int32)
    key_batches = []
    start_batches = []
    n_buckets = 0
    tables_per_batch = max(_ENTRIES_PER_BATCH // n_rows, 1)
    for first_table in range(0, n_tables, tables_per_batch):
        tables = slice(first_table, first_table + tables_per_batch)
        entry_keys = _sort_rows_by_code(codes[:, tables], first_table, members[tables])

        starts_bucket = np.append(True, entry_keys[1:] != entry_keys[:-1])
        bucket_ids = np.cumsum(starts_bucket, dtype=np.int32).reshape(-1, n_rows)
        # The cumulative sums start at 1, and the new ids at `n_buckets`.
        bucket_ids += n_buckets - 1

        # Undo the sort, to get the bucket of each row in each of these tables.
        bucket_ids_by_row = np.empty_like(bucket_ids)
        np.put_along_axis(bucket_ids_by_row, members[tables], bucket_ids, axis=1)
        row_buckets[:, tables] = bucket_ids_by_row.T

        new_keys = entry_keys[starts_bucket]
        key_batches.append(new_keys)
        # The start of each new bucket in the flattened `members`.
        start_batches.append(first_table * n_rows + np.flatnonzero(starts_bucket))
        n_buckets += len(new_keys)

    # The empty bucket starts and stops at the end of the members.
    empty_bucket = np.full(2, members.size)
    bucket_offsets = np.concatenate([*start_batches, empty_bucket], dtype=np.int64)
    row_offsets = np.arange(n_rows + 1, dtype=np.int64) * n_tables
    family = SetFamily(
        TABLES, members.ravel(), bucket_offsets, row_buckets.ravel(), row_offsets
    )
    return np.concatenate(key_batches), family


@kernel
def _interpolation_search(
    keys: Array, table_offsets: Array, codes: Array, bucket_ids: Array
) -> None:
    """Write the position of each query's key in each table, or ``len(keys)`` if absent.

    The codes are hashes, so they are spread evenly from 0 to 2**32. The value of a code
    therefore tells roughly where in its table it is.
    """
    for i in range(len(codes)):
        query_codes = codes[i]
        positions = bucket_ids[i]  # This holds the guesses first, and then the results.
        n_tables = len(query_codes)

        # 1. Guess the positions. All the tables take each step together, so that their
        # keys are fetched from memory at the same time.
        for guess in range(_N_GUESSES):
            for table in range(n_tables):
                start = table_offsets[table]
                stop = table_offsets[table + 1]
                if guess == 0:
                    position = start
                    code_at_position = np.int64(0)
                else:
                    position = np.int64(positions[table])
                    code_at_position = np.int64(keys[position] & _LOW_HALF_MASK)
                # Move by the number of keys that are expected between the two codes:
                # code_difference / 2**32 of the table's `stop - start` keys.
                code_difference = np.int64(query_codes[table]) - code_at_position
                position += (code_difference * (stop - start)) >> 32
                positions[table] = min(max(position, start), stop - 1)
                simd.prefetch(keys, positions[table])

        # 2. Walk from each guess to the key, without leaving the table.
        for table in range(n_tables):
            key = (np.uint64(table) << _HALF_BITS) | query_codes[table]
            position = np.int64(positions[table])
            while position > table_offsets[table] and keys[position] > key:
                position -= 1
            while position < table_offsets[table + 1] - 1 and keys[position] < key:
                position += 1
            positions[table] = position if keys[position] == key else len(keys)


def find_buckets(keys: Array, codes: Array) -> Array:
    """Return the id of the bucket for each code, in shape (n_queries, n_tables).

    ``keys`` comes from `fill_tables`. A code that no row has gets the id ``len(keys)``,
    which is that of the empty bucket.
    """
    n_tables = codes.shape[1]
    lowest_key_of_table = np.arange(n_tables + 1, dtype=np.uint64) << _HALF_BITS
    table_offsets = np.searchsorted(keys, lowest_key_of_table)
    bucket_ids = np.empty(codes.shape, np.int32)
    _interpolation_search(read_only(keys), table_offsets, codes, bucket_ids)
    return bucket_ids
