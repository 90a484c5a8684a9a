"""Sizes of blocks, and those that are refused before anything is allocated."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path

#: Rows and sets are numbered in 32 bits.
MAX_ROWS = 2**31 - 1
#: Beyond this, squared distances overflow float64.
MAX_VALUE = 1e150
#: The values in a block of work that stays in a core's cache, and in one that only has to
#: bound memory.
CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES = 2**17, 2**21
#: The most queries in a block that takes a pass over the rows, so that threads can share.
MAX_BLOCK_QUERIES = 256
#: In a result: an index, a distance and a time, and their copies while blocks are joined.
BYTES_PER_NEIGHBOR = 48
#: No processor addresses more bytes than this.
_ADDRESSABLE = 2**57


def _quota_files(root: Path) -> Iterator[Path]:
    """Where Linux may limit this process's control group, or one above it."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in group, *group.parents:
            if not controllers:
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


@functools.cache
def memory_limit(root: Path = Path("/")) -> int | None:
    """The bytes of the machine or of a container's quota; None if nothing says."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        for file in _quota_files(root):
            with contextlib.suppress(ValueError, OSError):  # "max", or no such file
                limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def fits_in_memory(size: float) -> bool:
    return size <= (memory_limit() or _ADDRESSABLE)


def check_memory(size: float, what: str, remedy: str) -> None:
    if not fits_in_memory(size):
        limit = memory_limit()
        known = f", and this process may use {limit / 2**30:,.1f} GiB" if limit else ""
        raise ValueError(f"{what} would take {size / 2**30:,.1f} GiB{known}. {remedy}")


def check_n_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"An index holds at most {MAX_ROWS:,} rows; got {n_rows:,}. Split them over "
            "the blocks of a skfairnn.distributed.DaskFairNeighborSampler."
        )
