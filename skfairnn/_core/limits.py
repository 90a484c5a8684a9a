"""Sizes that are refused before anything is allocated."""

import functools
import os

#: Rows and sets are numbered in 32 bits.
MAX_ROWS = 2**31 - 1
#: Beyond this, squared distances overflow float64.
MAX_VALUE = 1e150


@functools.cache
def memory() -> int:
    """The machine's memory in bytes; 64 GiB where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 2**36


def check_memory(size: float, what: str, remedy: str) -> None:
    if size > memory():
        raise ValueError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this machine has "
            f"{memory() / 2**30:,.1f} GiB. {remedy}"
        )


def check_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"An index holds at most {MAX_ROWS:,} rows; got {n_rows:,}. Split them over "
            "the blocks of a skfairnn.distributed.DaskFairNeighborSampler."
        )
