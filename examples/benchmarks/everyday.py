"""Data of few columns, beside scikit-learn's default algorithm and SciPy's k-d tree."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import Row, Run, medians
from scipy.spatial import cKDTree
from sklearn.neighbors import NearestNeighbors

from skfairnn import FairNeighborSampler

RADII = {
    "cities": 0.0392,
    "cloud": 0.0771,
    "flights": 0.314,
    "scores": 0.0005,
    "census": 0,
}
#: Lets the idle threads of OpenMP stop spinning.
PAUSE = 0.05


def sampler(radius: float, **parameters: Any) -> FairNeighborSampler:
    settings = {"n_neighbors": 10, "if_short": "pad", "random_state": 0, **parameters}
    return FairNeighborSampler(radius=radius, **settings)


def _scipy_calls(data: Any, radius: float) -> dict[str, Callable[[], Any]]:
    """Places go on the unit sphere, as they must for a k-d tree."""

    def points(X: Any) -> Any:
        if data.metric != "haversine":
            return X
        across = np.cos(X[:, 0])
        return np.c_[across * np.cos(X[:, 1]), across * np.sin(X[:, 1]), np.sin(X[:, 0])]

    radius = 2 * np.sin(radius / 2) if data.metric == "haversine" else radius
    options = {"p": np.inf if data.metric == "chebyshev" else 2, "workers": -1}
    tree, queries = cKDTree(points(data.X)), data.queries
    return {
        "fit": lambda: cKDTree(points(data.X)),
        "10 nearest": lambda: tree.query(points(queries), 10, **options),
        "listing": lambda: tree.query_ball_point(points(queries), radius, **options),
    }


def _compare(name: str, data: Any) -> tuple[list[Row], Row]:
    X, queries, radius = data.X, data.queries, RADII[name]
    ours = sampler(radius, metric=data.metric).fit(X)
    theirs = NearestNeighbors(
        n_neighbors=10, radius=radius, metric=data.metric, n_jobs=-1
    )
    calls: dict[Any, Callable[[], Any]] = {}
    for tool, index in ("skfairnn", ours), ("scikit-learn", theirs.fit(X)):
        calls[tool, "fit"] = partial(type(index)(**index.get_params()).fit, X)
        calls[tool, "10 nearest"] = partial(index.kneighbors, queries)
        calls[tool, "listing"] = partial(index.radius_neighbors, queries)
    calls["skfairnn", "1 draw"] = partial(ours.sample_neighbors, queries, 1)
    calls["skfairnn", "10 draws"] = partial(ours.sample_neighbors, queries, 10)
    calls |= {
        ("cKDTree", task): call for task, call in _scipy_calls(data, radius).items()
    }
    times = medians(calls, pause=PAUSE)
    rows = [
        {"job": name, "tool": tool, "fit, s": times[tool, "fit"]}
        | {
            f"{task}, µs": 1e6 * times[tool, task] / len(queries)
            for task in ("1 draw", "10 draws", "10 nearest", "listing")
            if (tool, task) in times
        }
        for tool in ("skfairnn", "scikit-learn", "cKDTree")
    ]
    ball = int(np.median(ours.count_neighbors(queries, rtol=0.01)))
    return rows, {"job": f"{name} {radius:g}", "median ball": ball} | {
        f"{task}, times faster": times.get(
            ("scikit-learn", task), times["scikit-learn", "listing"]
        )
        / times["skfairnn", task]
        for task in ("1 draw", "10 draws", "10 nearest", "listing", "fit")
    }


def against_trees(run: Run) -> None:
    results = [_compare(name, run.load(name)) for name in RADII]
    run.report("everyday_speedups", (ratios for _, ratios in results))
    run.report("everyday", (row for rows, _ in results for row in rows))
