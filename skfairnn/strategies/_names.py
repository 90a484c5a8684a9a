"""From a ``strategy`` argument to a strategy."""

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
    """A new strategy with valid parameters."""
    if isinstance(strategy, BaseStrategy):
        strategy._check_parameters()
        return clone(strategy)
    names: dict[str, type[BaseStrategy]] = {"auto": ExactDegree, **STRATEGIES}
    expected = f"one of {', '.join(map(repr, names))}, or a strategy object"
    require(is_one_of(strategy, names), "strategy", strategy, expected)
    return names[strategy]()
