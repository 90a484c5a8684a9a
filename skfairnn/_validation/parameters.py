"""Check the hyperparameters that the neighbors estimators share."""

import numbers
from typing import Any

from .._utils.checks import (
    check_choice,
    check_positive_int,
    is_number,
    is_one_of,
    require,
)
from .arguments import check_radii

IF_SHORT_CHOICES = ("auto", "warn", "pad", "nearest", "raise")
_ALGORITHM_CHOICES = ("auto", "ball_tree", "kd_tree", "brute")


def check_parameters(estimator: Any) -> None:
    """Check an estimator's parameters, apart from its metric, backend and strategy."""
    # The arguments after the second are allowed too, besides the positive integers.
    check_positive_int(
        "n_neighbors", estimator.n_neighbors, *estimator._n_neighbors_choices, None
    )
    check_positive_int("neighborhood_size", estimator.neighborhood_size, "auto")
    check_positive_int("n_hashes", estimator.n_hashes, "auto")
    check_positive_int("n_tables", estimator.n_tables, "auto")
    check_positive_int("leaf_size", estimator.leaf_size)
    check_choice("if_short", estimator.if_short, IF_SHORT_CHOICES)
    check_choice("algorithm", estimator.algorithm, _ALGORITHM_CHOICES)

    radius = estimator.radius
    is_valid = is_one_of(radius, ["auto", "adaptive", None]) or is_number(radius)
    require(is_valid, "radius", radius, "a number, None, 'auto' or 'adaptive'")
    if is_number(radius) and radius < 0:
        check_radii(
            float(radius), n_queries=1, allow_negative=estimator._has_signed_distances
        )

    recall = estimator.recall
    is_valid = is_number(recall) and 0 < recall <= 1
    require(is_valid, "recall", recall, "above 0 and at most 1")

    approx_factor = estimator.approx_factor
    is_valid = is_number(approx_factor) and 1 <= approx_factor < float("inf")
    require(is_valid, "approx_factor", approx_factor, "a finite number of at least 1")

    check_n_jobs(estimator.n_jobs)

    is_valid = isinstance(estimator.verbose, numbers.Integral)
    require(is_valid, "verbose", estimator.verbose, "an integer")


def check_n_jobs(n_jobs: Any) -> None:
    """Check that ``n_jobs`` is None or a non-zero integer."""
    is_valid = n_jobs is None or (isinstance(n_jobs, numbers.Integral) and n_jobs != 0)
    require(is_valid, "n_jobs", n_jobs, "a non-zero integer or None")
