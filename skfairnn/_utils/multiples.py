"""Rounding whole numbers up."""


def ceil_div(count: int, size: int) -> int:
    """How many runs of ``size`` it takes to hold ``count``."""
    return -(-count // size)


def round_up(count: int, multiple: int) -> int:
    return ceil_div(count, multiple) * multiple
