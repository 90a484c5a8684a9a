"""Arguments whose types are nearly alike each get their own compiled code."""

import numpy as np

from skfairnn import FairNeighborSampler

from ..fairness import true_distances


def test_metrics_and_types_with_names_of_one_length():
    values = np.random.default_rng(0).integers(256, size=(60, 9), dtype=np.uint8)
    for X in [values, values.view(np.int8)] * 2:
        for metric in "manhattan", "chebyshev":
            sampler = FairNeighborSampler(radius=1, metric=metric, backend="brute").fit(X)
            expected = np.sort(true_distances(X, X, metric))[:, :5]
            assert (sampler.kneighbors(X)[0] == expected).all()
