"""A hunt for cliffs: generated data of every shape, beside scikit-learn's default."""

import functools
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from harness import Row, Run, medians
from sklearn.neighbors import NearestNeighbors

from skfairnn import FairNeighborSampler

N_QUERIES = 1000
#: The wanted median ball, by name. None is a radius that holds no row.
BALLS = {"empty": None, "small": 20, "huge": 0.1}


def _outliers(X: Any, rng: Any) -> Any:
    X[rng.random(len(X)) < 0.01] = -9999
    X[len(X) // 2] = 1e30
    return X


KINDS: dict[str, Callable[[Any, Any], Any]] = {
    "normal": lambda X, rng: X,
    "ties": lambda X, rng: 1.0 * (X > 1),
    "copies": lambda X, rng: X[rng.integers(20, size=len(X))],
    "sorted": lambda X, rng: np.cumsum(np.abs(X), axis=0),
    "outliers": _outliers,
    "heavy tails": lambda X, rng: np.exp(3 * X),
    "mixed scales": lambda X, rng: X * np.geomspace(1e-3, 1e6, X.shape[1]),
    "far clusters": lambda X, rng: X + 1e6 * rng.integers(2, size=(len(X), 1)),
}
METRICS = [
    *["manhattan", "chebyshev", "minkowski", "sqeuclidean", "seuclidean", "mahalanobis"],
    *["cosine", "correlation", "hamming", "jaccard", "nan_euclidean", "haversine"],
]


class Case(NamedTuple):
    kind: str
    n_rows: int
    width: int
    metric: str = "euclidean"

    def __str__(self) -> str:
        return f"{self.kind}, {self.n_rows:,} x {self.width}, {self.metric}"

    def data(self) -> tuple[Any, Any, dict[str, Any]]:
        rng = np.random.default_rng(0)
        X = KINDS[self.kind](rng.normal(size=(self.n_rows + N_QUERIES, self.width)), rng)
        settings: dict[str, Any] = {"metric": self.metric}
        if self.metric in ("hamming", "jaccard"):
            X = X > 0.5
        elif self.metric == "nan_euclidean":
            X[:, 1:][rng.random((len(X), self.width - 1)) < 0.05] = np.nan
        elif self.metric == "haversine":
            X /= 4
        elif self.metric == "minkowski":
            settings["p"] = 3
        elif self.metric in ("seuclidean", "mahalanobis"):
            spread = X.var(axis=0) if self.metric == "seuclidean" else np.cov(X.T)
            key = "V" if self.metric == "seuclidean" else "VI"
            settings["metric_params"] = {
                key: spread if key == "V" else np.linalg.inv(spread)
            }
        is_query = np.isin(np.arange(len(X)), rng.permutation(len(X))[:N_QUERIES])
        return X[~is_query], rng.permutation(X[is_query]), settings


def cases() -> Iterator[Case]:
    shapes = [
        (1000, 1),
        (1000, 8),
        (1000, 64),
        (1000, 200),
        (50_000, 2),
        (50_000, 8),
        (50_000, 16),
    ]
    for kind, shape in itertools.product(KINDS, [*shapes, (50_000, 40), (20_000, 200)]):
        yield Case(kind, *shape)
    for kind, width in ("normal", 1), ("outliers", 3), ("ties", 12), ("normal", 24):
        yield Case(kind, 1_000_000, width)
    for metric, shape in itertools.product(
        METRICS, [(1000, 4), (50_000, 4), (10_000, 40)]
    ):
        if metric != "haversine" or shape[1] == 4:
            yield Case(
                "normal", shape[0], 2 if metric == "haversine" else shape[1], metric
            )


def measure(case: Case) -> Iterator[Row]:
    X, queries, settings = case.data()
    theirs = NearestNeighbors(n_neighbors=10, n_jobs=-1, **settings).fit(X)
    ours = FairNeighborSampler(10, if_short="pad", random_state=0, **settings)
    finder = FairNeighborSampler(radius=0, **settings).fit(X)
    for ball, size in BALLS.items():
        k = max(1, int(size * len(X) if isinstance(size, float) else size or 1))
        radii = finder.kneighbors(queries[:21], k)[0][:, -1]
        radius = float(np.median(radii) if size else radii.min() / 2)
        # Fewer queries where scikit-learn would take seconds, or list gigabytes.
        start = time.perf_counter()
        listed = sum(map(len, theirs.radius_neighbors(queries[:20], radius)[1]))
        slowness = max((time.perf_counter() - start - 0.02) / 0.2, listed / 5e6, 1e-9)
        some = queries[: int(np.clip(20 / slowness, 64, N_QUERIES))]
        ours.set_params(radius=radius).fit(X)
        methods = ["radius_neighbors", *["kneighbors"] * (ball == "small")]
        theirs.set_params(radius=radius)
        calls = {
            (index is ours, method): functools.partial(getattr(index, method), some)
            for method in methods
            for index in (ours, theirs)
        }
        for method in "sample_neighbors", "count_neighbors":
            calls[True, method] = functools.partial(getattr(ours, method), some)
        times = medians(calls, 3, pause=0)
        row = {
            "case": str(case),
            "small": len(X) <= 2048,
            "ball": ball,
        }
        listing = times[False, "radius_neighbors"]
        for (is_ours, method), seconds in times.items():
            if is_ours:
                row[method] = seconds / times.get((False, method), listing)
        yield row


def hunt(run: Run) -> None:
    """Times relative to scikit-learn's: lower is better."""
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, about its own roots
        rows = [row for case in cases() for row in measure(case)]

    def worst(small: bool, column: str) -> Row:
        measured = [row for row in rows if column in row and row["small"] == small]
        ratios = np.array([row[column] for row in measured])
        row = measured[ratios.argmax()]
        return {
            "rows": "1,000" if small else "10,000 or more",
            "time of": column,
            "median ratio": float(np.median(ratios)),
            "above 1.5": f"{np.sum(ratios > 1.5)} of {len(ratios)}",
            "worst": row[column],
            "on": f"{row['case']}, {row['ball']} balls",
        }

    methods = ["sample_neighbors", "count_neighbors", "kneighbors", "radius_neighbors"]
    run.report(
        "cliffs", (worst(small, method) for small in (False, True) for method in methods)
    )
