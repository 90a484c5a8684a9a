"""Turn the ``strategy`` parameter of an estimator into a strategy object."""

from typing import Any

from sklearn.base import clone

from .._utils.checks import is_one_of, require
from . import (
    ApproxDegree,
    BucketUniform,
    BucketWeighted,
    Collect,
    EstimatedDegree,
    ExactDegree,
    MinRank,
    RankPerturbation,
    RankSegment,
)
from ._base import BaseStrategy

STRATEGIES: dict[str, type[BaseStrategy]] = {
    strategy.name: strategy
    for strategy in (
        ExactDegree,
        ApproxDegree,
        EstimatedDegree,
        MinRank,
        RankPerturbation,
        RankSegment,
        Collect,
        BucketUniform,
        BucketWeighted,
    )
}


def make_strategy(strategy: Any) -> BaseStrategy:
    """Return a new strategy object, given a name or an object to check and clone."""
    if isinstance(strategy, BaseStrategy):
        strategy._check_parameters()
        return clone(strategy)
    classes: dict[str, type[BaseStrategy]] = {"auto": ExactDegree, **STRATEGIES}
    quoted_names = ", ".join(map(repr, classes))
    expected = f"one of {quoted_names}, or a strategy object"
    require(is_one_of(strategy, classes), "strategy", strategy, expected)
    return classes[strategy]()
