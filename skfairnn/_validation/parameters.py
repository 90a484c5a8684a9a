"""Check the hyperparameters that the neighbors estimators share.

Every query runs these checks, because parameters can be set after ``fit``. So the checks
are cached by the parameters' values.
"""

import functools
import numbers
import operator
from typing import Any, NamedTuple

from .._utils.checks import (
    InvalidArgumentError,
    check_choice,
    check_positive_int,
    is_number,
    is_one_of,
    require,
)
from .arguments import check_radii

IF_SHORT_CHOICES = ("auto", "warn", "pad", "nearest", "raise")
_ALGORITHM_CHOICES = ("auto", "ball_tree", "kd_tree", "brute")


class _PlainParameters(NamedTuple):
    """The estimator's parameters that are plain values, as the user set them."""

    n_neighbors: Any
    radius: Any
    neighborhood_size: Any
    n_hashes: Any
    n_tables: Any
    recall: Any
    approx_factor: Any
    if_short: Any
    algorithm: Any
    leaf_size: Any
    n_jobs: Any
    verbose: Any


#: This returns an estimator's values for the fields of `_PlainParameters`, as a tuple.
_get_plain_values = operator.attrgetter(*_PlainParameters._fields)


def check_parameters(estimator: Any) -> None:
    """Check an estimator's parameters, apart from its metric, backend and strategy."""
    values = _get_plain_values(estimator)
    n_neighbors_choices = estimator._n_neighbors_choices
    try:
        _check_plain_values(n_neighbors_choices, *values)
    except InvalidArgumentError:  # This is a TypeError too, and must not be caught below.
        raise
    except TypeError:
        # The cache could not hash some value. Without the cache, a check will name it.
        _check_plain_values.__wrapped__(n_neighbors_choices, *values)

    # Whether a negative radius is valid depends on the metric, so it is not cached.
    radius = estimator.radius
    if is_number(radius) and radius < 0:
        check_radii(
            float(radius), n_queries=1, allow_negative=estimator._has_signed_distances
        )


@functools.lru_cache(typed=True)
def _check_plain_values(n_neighbors_choices: tuple[str, ...], *values: Any) -> None:
    """Check the values of the fields of `_PlainParameters`, passed in their order.

    They are separate arguments so that the cache tells 1, 1.0 and True apart.
    ``n_neighbors_choices`` are the strings that ``n_neighbors`` may be.
    """
    params = _PlainParameters(*values)
    # The arguments after the second are allowed too, besides the positive integers.
    check_positive_int("n_neighbors", params.n_neighbors, *n_neighbors_choices, None)
    check_positive_int("neighborhood_size", params.neighborhood_size, "auto")
    check_positive_int("n_hashes", params.n_hashes, "auto")
    check_positive_int("n_tables", params.n_tables, "auto")
    check_positive_int("leaf_size", params.leaf_size)
    check_choice("if_short", params.if_short, IF_SHORT_CHOICES)
    check_choice("algorithm", params.algorithm, _ALGORITHM_CHOICES)

    radius = params.radius
    is_valid = is_one_of(radius, ["auto", "adaptive", None]) or is_number(radius)
    require(is_valid, "radius", radius, "a number, None, 'auto' or 'adaptive'")

    recall = params.recall
    is_valid = is_number(recall) and 0 < recall <= 1
    require(is_valid, "recall", recall, "above 0 and at most 1")

    approx_factor = params.approx_factor
    is_valid = is_number(approx_factor) and 1 <= approx_factor < float("inf")
    require(is_valid, "approx_factor", approx_factor, "a finite number of at least 1")

    check_n_jobs(params.n_jobs)

    is_valid = isinstance(params.verbose, numbers.Integral)
    require(is_valid, "verbose", params.verbose, "an integer")


def check_n_jobs(n_jobs: Any) -> None:
    """Check that ``n_jobs`` is None or a non-zero integer."""
    is_valid = n_jobs is None or (isinstance(n_jobs, numbers.Integral) and n_jobs != 0)
    require(is_valid, "n_jobs", n_jobs, "a non-zero integer or None")
