"""The sampling jobs that the benchmark times, and our side of each."""

from typing import Any, NamedTuple

import numpy as np
import peers
from harness import Run
from scipy import sparse

from skfairnn import FairNeighborSampler

N_QUERIES = 2000
SIZES = 1, 10


class Job(NamedTuple):
    name: str
    X: Any
    queries: Any
    metric: str
    radius: float

    @property
    def peer_radius(self) -> float:
        """The embeddings are unit vectors, and the peers are fastest as Euclidean."""
        unit = self.metric == "cosine" and not sparse.issparse(self.X)
        return (2 * self.radius) ** 0.5 if unit else self.radius

    def sampler(self, **parameters: Any) -> FairNeighborSampler:
        sampler = FairNeighborSampler(
            radius=self.radius, metric=self.metric, **parameters
        )
        return sampler.set_params(if_short="pad", random_state=0)

    def baseline(self) -> peers.Finder:
        """scikit-learn, or SciPy for the sparse sets that it refuses."""
        build = peers.scipy_product if self.metric == "jaccard" else peers.scikit_learn
        return build(self.X, self.peer_radius)


def job(run: Run, name: str, radius: float) -> Job:
    data = run.load(name)
    return Job(
        f"{name} {radius:g}", data.X, data.queries[:N_QUERIES], data.metric, radius
    )


def standard_jobs(run: Run, wide: bool = True) -> list[Job]:
    """With the second, ``wide`` radius of the data sets that have one."""
    radii = {
        "fashion": [1224, 1518],
        "patches": [537],
        "glosses": [0.54, 0.686],
        "trigrams": [0.8],
        "tfidf": [0.82],
        "lastfm": [0.8],
    }
    each = slice(None if wide else 1)
    return [job(run, name, radius) for name in radii for radius in radii[name][each]]


def reached(sampler: Any, queries: Any, sizes: Any) -> list[int]:
    """How many distinct rows each query can draw, given the sizes of the true balls."""
    draws = (
        sampler.sample_neighbors(queries[i : i + 1], int(n) + 1)[1]
        for i, n in enumerate(sizes)
    )
    return [np.count_nonzero(rows >= 0) for rows in draws]
