"""Data of few columns, beside scikit-learn's default algorithm and two k-d trees."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import Row, Run, medians
from scipy.spatial import cKDTree
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from skfairnn import FairKNNClassifier, FairNeighborSampler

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
    from pykdtree.kdtree import KDTree

    results = [_compare(name, run.load(name)) for name in RADII]
    run.report("everyday_speedups", (ratios for _, ratios in results))
    run.report("everyday", (row for rows, _ in results for row in rows))
    cloud = run.load("cloud")
    ours, theirs = sampler(0.0238).fit(cloud.X), KDTree(cloud.X)

    def row(k: int) -> Row:
        calls = {
            "k fair draws, µs": partial(ours.sample_neighbors, cloud.queries, k),
            "pykdtree's k nearest, µs": partial(theirs.query, cloud.queries, k),
        }
        times = medians(calls, pause=PAUSE)
        return {"k": k} | {
            name: 1e6 * t / len(cloud.queries) for name, t in times.items()
        }

    run.report("pykdtree", map(row, [1, 10]))


def tree_scaling(run: Run) -> None:
    """Uniform rows of three columns, with balls of 100 rows and of a tenth of them."""
    rng, calls = np.random.default_rng(0), {}
    queries = rng.uniform(0.3, 0.7, (20_000, 3))
    for n in 500_000, 5_000_000:
        X = rng.random((n, 3))
        small, huge = (3 * np.array([100 / n, 0.1]) / (4 * np.pi)) ** (1 / 3)
        draw = partial(sampler(small).fit(X).sample_neighbors, queries, 1)
        calls[n, "fit, s"] = partial(sampler(small).fit, X)
        calls[n, "scikit-learn's fit, s"] = partial(NearestNeighbors().fit, X)
        calls[n, "1 of 100 rows, µs"] = draw
        calls[n, "1 of a tenth, µs"] = partial(draw, radius=huge)
    rows: dict[int, Row] = {}
    for (n, task), seconds in medians(calls, 3).items():
        unit = 1e6 / len(queries) if task.endswith("µs") else 1
        rows.setdefault(n, {"rows": n})[task] = seconds * unit
    run.report("tree_scaling", rows.values())


def _manhattan(a: Any, b: Any) -> float:
    return float(np.abs(a - b).sum())


def _odd_jobs() -> Iterator[tuple[str, Callable[[], Any], Callable[[], Any]]]:
    """A name, our call, and scikit-learn's."""
    rng = np.random.default_rng(0)
    X = rng.random((30, 2))
    equal = np.zeros((50_000, 3))
    both = sampler(0).fit(equal), NearestNeighbors(n_neighbors=10, n_jobs=-1).fit(equal)
    yield (
        "kneighbors among 50,000 equal rows",
        *(partial(each.kneighbors, equal[:1000]) for each in both),
    )
    mesh, labels = rng.random((200_000, 2)), np.arange(30) % 3
    both = (kind().fit(X, labels) for kind in (FairKNNClassifier, KNeighborsClassifier))
    yield (
        "predict on 200,000 rows, from 30",
        *(partial(each.predict, mesh) for each in both),
    )

    for metric, rows, radius in [
        ("canberra", rng.random((20_000, 5)), 0.5),
        ("braycurtis", rng.random((20_000, 5)), 0.06),
        ("russellrao", rng.random((10_000, 40)) < 0.5, 0.6),
        (_manhattan, rng.random((2000, 3)), 0.2),
    ]:
        name, some = metric if isinstance(metric, str) else "a callable", rows[:300]
        both = (
            sampler(radius, metric=metric).fit(rows),
            NearestNeighbors(n_neighbors=10, radius=radius, metric=metric).fit(rows),
        )
        if callable(metric):
            yield f"fit, {name}", *(partial(each.fit, rows) for each in both)
        for method in "kneighbors", "radius_neighbors":
            yield (
                f"{method}, {name}",
                *(partial(getattr(each, method), some) for each in both),
            )


def odd_jobs(run: Run) -> None:
    def row(name: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Row:
        times = medians({"skfairnn, ms": ours, "scikit-learn, ms": theirs})
        cells = {tool: 1e3 * seconds for tool, seconds in times.items()}
        return {
            "job": name,
            **cells,
            "ratio": times["skfairnn, ms"] / times["scikit-learn, ms"],
        }

    run.report("odd_jobs", (row(*job) for job in _odd_jobs()))
