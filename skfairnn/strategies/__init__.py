"""Ways to draw from the sets that a backend selects for a query.

Pass one, or its name, as an estimator's ``strategy``. Every strategy works with every
backend. To write your own, subclass `Strategy`.
"""

from .._utils.public import set_public_module as _publish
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
_publish(globals())
