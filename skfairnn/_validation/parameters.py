"""The hyperparameters that the estimators share: their checks and their documentation."""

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

IF_SHORT_CHOICES = "warn", "pad", "nearest", "raise"


def check_n_jobs(n_jobs: Any) -> None:
    valid = n_jobs is None or (isinstance(n_jobs, numbers.Integral) and n_jobs != 0)
    require(valid, "n_jobs", n_jobs, "a non-zero integer or None")


class _Settings(NamedTuple):
    """The parameters that are plain values."""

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


_values_of = operator.attrgetter(*_Settings._fields)


@functools.lru_cache(typed=True)  # every query asks, since they can be set after fit
def _check_settings(*values: Any) -> None:
    given = _Settings(*values)
    check_positive_int("n_neighbors", given.n_neighbors, None)
    for name in "neighborhood_size", "n_hashes", "n_tables":
        check_positive_int(name, getattr(given, name), "auto")
    check_positive_int("leaf_size", given.leaf_size)
    check_choice("if_short", given.if_short, IF_SHORT_CHOICES)
    check_choice("algorithm", given.algorithm, ["auto", "ball_tree", "kd_tree", "brute"])
    radius, recall, factor = given.radius, given.recall, given.approx_factor
    valid = is_one_of(radius, ["auto", "adaptive", None]) or is_number(radius)
    require(valid, "radius", radius, "a number, 'auto' or 'adaptive'")
    valid = is_number(recall) and 0 < recall <= 1
    require(valid, "recall", recall, "above 0 and at most 1")
    valid = is_number(factor) and 1 <= factor < float("inf")
    require(valid, "approx_factor", factor, "a finite number of at least 1")
    check_n_jobs(given.n_jobs)
    valid = isinstance(given.verbose, numbers.Integral)
    require(valid, "verbose", given.verbose, "an integer")


def check_parameters(estimator: Any) -> None:
    """Check all but the metric, the backend and the strategy."""
    values = _values_of(estimator)
    try:
        _check_settings(*values)
    except InvalidArgumentError:
        raise
    except TypeError:  # a value that cannot be hashed, which the checks will name
        _check_settings.__wrapped__(*values)
    if is_number(radius := estimator.radius) and radius < 0:
        check_radii(float(radius), 1, estimator._signed)
