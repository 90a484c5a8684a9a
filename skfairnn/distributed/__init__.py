"""Fair sampling from rows spread over many machines. Needs the ``dask`` extra."""

from ._sampler import DaskFairNeighborSampler

__all__ = ["DaskFairNeighborSampler"]
