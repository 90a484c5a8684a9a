"""The data sets and parameters of section 7 of the paper."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import Run
from scipy import sparse
from workloads import load_fashion

from skfairnn import FairNeighborSampler
from skfairnn.backends import MinHashLSH, PStableLSH

N_ROWS, N_QUERIES, LEAST_BALL = 10_000, 50, 40


class Setup(NamedTuple):
    name: str
    X: Any
    queries: Any
    parameters: dict[str, Any]
    #: The radii of the density ratios, each with the wider ones it is compared to.
    rings: dict[float, list[float]]

    def fit(self, seed: int = 0, **changes: Any) -> FairNeighborSampler:
        parameters = {"n_tables": 100, "random_state": seed, **self.parameters, **changes}
        return FairNeighborSampler(if_short="pad", **parameters).fit(self.X)


def _setup(
    name: str, X: Any, rings: dict[float, list[float]], **parameters: Any
) -> Setup:
    """Take rows with enough neighbors out of the data, to be the queries."""
    rng = np.random.default_rng(0)
    X = X[rng.permutation(X.shape[0])[:N_ROWS]]
    exact = FairNeighborSampler(radius=parameters["radius"], metric=parameters["metric"])
    crowded = np.flatnonzero(exact.fit(X).count_neighbors(rtol=0) >= LEAST_BALL)
    if not len(crowded):
        raise ValueError(
            f"No row of {name} has {LEAST_BALL} neighbors. Is it the right file?"
        )
    is_query = np.isin(np.arange(X.shape[0]), rng.permutation(crowded)[:N_QUERIES])
    return Setup(name, X[~is_query], X[is_query], parameters, rings)


def _sets(name: str, X: Any, similarity: float) -> Setup:
    rings = {1 - s: [1 - c * s for c in (2 / 3, 1 / 3, 1 / 5)] for s in (0.15, 0.2, 0.25)}
    family = MinHashLSH(n_bits=1)
    return _setup(
        name,
        X,
        rings,
        metric="jaccard",
        radius=1 - similarity,
        backend=family,
        n_hashes=8,
    )


def _vectors(name: str, X: Any, radius: float, width: float, radii: list[float]) -> Setup:
    rings = {r: [c * r for c in (1.25, 2, 3)] for r in radii}
    family = PStableLSH(bucket_width=width)
    return _setup(
        name, X, rings, metric="euclidean", radius=radius, backend=family, n_hashes=15
    )


def read_fvecs(path: Path) -> Any:
    """SIFT's format: each vector is its length as an int32, then float32 values."""
    words = np.fromfile(path, "<i4")
    return words.reshape(-1, words[0] + 1)[:, 1:].view("<f4")


def read_glove(path: Path) -> Any:
    """GloVe's text format: a word, then 100 numbers."""
    with path.open(encoding="utf-8-sig", newline="\n") as lines:
        return np.stack(
            [np.float32(line.split()[-100:]) for line in lines if line.strip()]
        )


def read_movielens(path: Path) -> Any:
    """HetRec's ``user_ratedmovies.dat``, as the movies that each user rated 4 or more."""
    table = np.loadtxt(path, skiprows=1, usecols=(0, 1, 2), encoding="utf-8-sig", ndmin=2)
    user, movie = table[table[:, 2] >= 4, :2].astype(np.int64).T
    user = np.unique(user, return_inverse=True)[1]
    return sparse.csr_matrix((np.ones(len(user)), (user, movie)))


def setups(run: Run) -> Iterator[Setup]:
    """Last.fm and Fashion-MNIST, then whichever others were given a path."""
    options, image_radii = run.options, [1250.0, 1500.0, 1750.0]
    yield _sets("lastfm", run.load("lastfm").X, 0.2)
    yield _vectors("fashion", run.load("fashion").X, 1275, 3750, image_radii)
    if options.movielens:
        yield _sets("movielens", read_movielens(options.movielens), 0.25)
    if options.mnist:
        yield _vectors("mnist", load_fashion(options.mnist).X, 1275, 3750, image_radii)
    if options.sift:
        yield _vectors("sift", read_fvecs(options.sift), 270, 870, [250.0, 300.0, 350.0])
    if options.glove:
        yield _vectors("glove", read_glove(options.glove), 4.7, 15.7, [4.7, 5.2, 5.7])
