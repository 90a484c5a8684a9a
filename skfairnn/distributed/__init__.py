"""Fair sampling from rows spread over many machines. Needs the ``dask`` extra."""

from .._utils.public import set_public_module as _set_public_module
from ._sampler import DaskFairNeighborSampler

__all__ = ["DaskFairNeighborSampler"]
_set_public_module(globals())
