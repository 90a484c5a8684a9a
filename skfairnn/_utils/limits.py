"""Limits on sizes: of blocks of work, and of requests that could never fit in memory."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path

#: Rows and sets are numbered with signed 32-bit integers.
MAX_ROWS = 2**31 - 1
#: For values larger than this, squared distances could overflow float64.
MAX_VALUE = 1e150
#: A block of work with this many values stays in the cache of one core.
CACHE_BLOCK_VALUES = 2**17
#: A block of work has at most this many values, where only its memory has to be bounded.
MAX_BLOCK_VALUES = 2**21
#: A block whose queries share a pass over the rows has at most this many queries, so that
#: there are enough blocks for several threads.
MAX_BLOCK_QUERIES = 256
#: Each neighbor in a result takes an index, a distance and a time that orders the draws,
#: of 8 bytes each, and the same again while the blocks are concatenated.
BYTES_PER_NEIGHBOR = 48
#: No processor can address more bytes than this.
_MAX_ADDRESSABLE_BYTES = 2**57
_BYTES_PER_GIB = 2**30


def _cgroup_limit_files(root: Path) -> Iterator[Path]:
    """Yield the files in which Linux may hold a memory limit for this process.

    Containers are limited through control groups (cgroups). The limits of the process's
    own group and of all the groups above it apply. The files need not exist.
    """
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        # Each line is "<id>:<controllers>:<path of the group>".
        _, controllers, group_path = line.split(":", 2)
        group = Path(group_path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # cgroups version 2
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):  # cgroups version 1
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


@functools.cache
def memory_limit(root: Path = Path("/")) -> int | None:
    """Return how many bytes this process may use, or None if that is unknown.

    That is the machine's physical memory, or a container's limit if that is lower.
    ``root`` is the root of the file system, which tests replace.
    """
    limits = []
    # Not every platform has `os.sysconf`, or knows these names.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        physical_memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        limits.append(physical_memory)
    # Only Linux has control groups.
    with contextlib.suppress(ValueError, OSError):
        for limit_file in _cgroup_limit_files(root):
            # The file may be missing, or may say "max" for no limit.
            with contextlib.suppress(ValueError, OSError):
                limits.append(int(limit_file.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def usable_memory() -> int:
    """Return the `memory_limit` in bytes, or the most that could be addressed."""
    return memory_limit() or _MAX_ADDRESSABLE_BYTES


def fits_in_memory(n_bytes: float) -> bool:
    """Return whether ``n_bytes`` is within the memory limit, ignoring memory in use."""
    return n_bytes <= usable_memory()


def check_memory(n_bytes: float, subject: str, remedy: str) -> None:
    """Raise a ValueError if ``n_bytes`` is more than this process may use.

    The message starts with "<subject> would take", and ends with the sentence ``remedy``.
    """
    if fits_in_memory(n_bytes):
        return
    problem = f"{subject} would take {n_bytes / _BYTES_PER_GIB:,.1f} GiB"
    limit = memory_limit()
    if limit:
        problem += f", and this process may use {limit / _BYTES_PER_GIB:,.1f} GiB"
    raise ValueError(f"{problem}. {remedy}")


def check_n_rows(n_rows: int) -> None:
    """Raise a ValueError if one index cannot hold this many rows."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"An index holds at most {MAX_ROWS:,} rows; got {n_rows:,}. Split them over "
            "the blocks of a skfairnn.distributed.DaskFairNeighborSampler."
        )
