"""Fair near-neighbor search for scikit-learn.

Every row within the radius of a query has the same chance of being returned,
independently on each query.
"""

from . import audit, backends, strategies
from ._estimators.classifier import FairKNNClassifier
from ._estimators.imputer import FairKNNImputer
from ._estimators.regressor import FairKNNRegressor
from ._estimators.sampler import FairNeighborSampler
from ._estimators.scaler import RelevanceScaler
from ._estimators.short import ShortNeighborhoodWarning
from ._estimators.union import TooManyOutliersError, UnionSampler
from ._utils.public import set_public_module as _set_public_module

__version__ = "0.5.0"

__all__ = [
    "FairKNNClassifier",
    "FairKNNImputer",
    "FairKNNRegressor",
    "FairNeighborSampler",
    "RelevanceScaler",
    "ShortNeighborhoodWarning",
    "TooManyOutliersError",
    "UnionSampler",
    "audit",
    "backends",
    "strategies",
]

# Pickles then name `skfairnn`, and not the private module that defines each class.
_set_public_module(globals())
