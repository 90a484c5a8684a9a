"""Small data sets, and which backends take them."""

from unittest import mock

import numpy as np
from scipy import sparse

from skfairnn import FairNeighborSampler
from skfairnn._index import building

from .fairness import radius_holding, true_ball

METRICS_OF = {
    "brute": ["euclidean", "manhattan", "cosine", "jaccard", "hamming", "inner_product"],
    "sieve": ["euclidean", "manhattan", "cosine", "inner_product"],
    "codes": ["euclidean", "cosine", "inner_product"],
    "tree": ["euclidean", "manhattan", "cosine", "inner_product"],
    "bits": ["hamming", "jaccard"],
    "inverted": ["jaccard", "cosine"],
    "sketch": ["cosine", "euclidean"],
    "rotated": ["cosine", "euclidean"],
    "filter": ["inner_product", "cosine"],
    "pstable": ["euclidean", "manhattan"],
    "simhash": ["cosine"],
    "minhash": ["jaccard"],
    "bit_sampling": ["hamming"],
}
EXACT = ["brute", "sieve", "codes", "tree", "inverted", "bits"]
#: Every backend with every metric that it serves.
PAIRS = [(backend, metric) for backend in METRICS_OF for metric in METRICS_OF[backend]]
#: Every backend once.
EACH_BACKEND = [(backend, metrics[0]) for backend, metrics in METRICS_OF.items()]
#: So high that no test with a fixed seed should lose a neighbor.
SURE = 1 - 1e-6


def pairs_for(*metrics):
    return [(backend, metric) for backend, metric in PAIRS if metric in metrics]


def clustered(metric, n_rows=300, width=24, seed=0):
    """Rows at many distances from a few centers, and the centers."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(size=(5, width))
    noise = rng.uniform(0.05, 1, (n_rows, 1)) * rng.normal(size=(n_rows, width))
    X = np.vstack([centers[rng.integers(5, size=n_rows)] + noise, centers])
    if metric in ("jaccard", "hamming"):
        X = (X > 0.2).astype(float)
    return X[:n_rows], X[n_rows:]


def scene(backend, metric, ball_size=12, n_rows=300, container=np.asarray, **parameters):
    """A fitted sampler, one query, and that query's true ball."""
    X, queries = clustered(metric, n_rows)
    query = queries[:1]
    radius = radius_holding(ball_size, query, X, metric)
    parameters = {"recall": SURE, "random_state": 0, "if_short": "pad", **parameters}
    sampler = FairNeighborSampler(
        radius=radius, metric=metric, backend=backend, **parameters
    )
    return (
        sampler.fit(container(X)),
        container(query),
        true_ball(query, X, metric, radius),
    )


def forced(backend, metric, X, radius, **parameters):
    parameters = {"recall": SURE, "random_state": 0, "if_short": "pad", **parameters}
    sampler = FairNeighborSampler(
        radius=radius, metric=metric, backend=backend, **parameters
    )
    sampler.fit(X)
    assert sampler.backend_.name == backend
    return sampler


def without_buffer():
    """Let small batches become parts of their own, as only large ones usually do."""
    return mock.patch.object(building, "_MAX_BUFFER_ROWS", 0)


def reachable(sampler, queries, **options):
    """Every row that each query can draw, as sorted lists."""
    size = sampler.n_samples_fit_
    drawn = sampler.sample_neighbors(queries, size, return_distance=False, **options)
    return [sorted(row[row >= 0].tolist()) for row in drawn]


CONTAINERS = [np.asarray, sparse.csr_matrix]
