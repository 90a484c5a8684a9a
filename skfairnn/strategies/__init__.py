"""Strategies: ways to draw neighbors from the sets of rows that a backend selects.

Pass a strategy, or its name, as the ``strategy`` parameter of an estimator. Every
strategy works with every backend. To write your own, subclass `Strategy`.
"""

from .._utils.public import set_public_module as _set_public_module
from ._approx_degree import ApproxDegree
from ._bucket_uniform import BucketUniform
from ._bucket_weighted import BucketWeighted
from ._collect import Collect
from ._custom import Strategy
from ._estimated_degree import EstimatedDegree
from ._exact_degree import ExactDegree
from ._min_rank import MinRank
from ._rank_perturbation import RankPerturbation
from ._rank_segment import RankSegment

__all__ = [
    "ApproxDegree",
    "BucketUniform",
    "BucketWeighted",
    "Collect",
    "EstimatedDegree",
    "ExactDegree",
    "MinRank",
    "RankPerturbation",
    "RankSegment",
    "Strategy",
]

_set_public_module(globals())
