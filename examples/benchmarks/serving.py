"""An index in service: exact search on embeddings, single queries, and removed rows."""

import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from cliffs import Case
from everyday import sampler
from harness import Row, Run, medians, traced
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

Calls = dict[str, Callable[[], Any]]


def _singly(function: Callable[[Any], Any], queries: Any) -> Callable[[], Any]:
    return lambda: [function(row[None]) for row in queries]


def _embeddings(run: Run) -> Iterator[tuple[str, int, Calls]]:
    import faiss

    data, radius = run.load("glosses"), 0.54
    X, queries, chord = data.X, data.queries[:1000], (2 * radius) ** 0.5
    ours, flat = sampler(radius, metric="cosine").fit(X), faiss.IndexFlatIP(X.shape[1])
    theirs = NearestNeighbors(n_neighbors=10, radius=chord, n_jobs=-1).fit(X)
    flat.add(X)
    for method, by_faiss in {
        "kneighbors": partial(flat.search, queries, 10),
        "radius_neighbors": partial(flat.range_search, queries, 1 - radius),
    }.items():
        calls = {
            "skfairnn": partial(getattr(ours, method), queries),
            "scikit-learn": partial(getattr(theirs, method), queries),
            "faiss flat": by_faiss,
        }
        yield f"glosses, {method}", len(queries), calls
    models = FairKNNClassifier(5, metric="cosine"), KNeighborsClassifier(n_jobs=-1)
    predictions = (partial(each.fit(X, data.y).predict, queries) for each in models)
    calls = dict(zip(["skfairnn", "scikit-learn"], predictions, strict=True))
    yield "glosses, the default classifier", len(queries), calls
    calls = {
        "skfairnn": _singly(ours.kneighbors, queries[:50]),
        "X @ q": _singly(lambda row: X @ row[0], queries[:50]),
    }
    yield "glosses, kneighbors for one query", 50, calls


def _narrow(run: Run) -> Iterator[tuple[str, int, Calls]]:
    from pykdtree.kdtree import KDTree

    rng = np.random.default_rng(0)
    queries = rng.random((2000, 3))
    for n_rows in 100_000, 5_000_000:
        X, few = rng.random((n_rows, 3)), queries[:300]
        ours = sampler(0.05, n_neighbors=1).fit(X)
        theirs = NearestNeighbors(n_neighbors=10).fit(X)
        calls = {
            "skfairnn": _singly(ours.sample_neighbors, few),
            "scikit-learn's kneighbors": _singly(theirs.kneighbors, few),
        }
        yield f"a draw for one query, {n_rows:,} by 3", len(few), calls
    X = X[:100_000]
    corner, ours = (X < 0.2).all(axis=1), sampler(0.02, if_short="nearest").fit(X)
    calls = {
        "skfairnn": partial(ours.sample_neighbors, queries, weights=corner),
        "pykdtree": partial(KDTree(X).query, queries, 10, mask=~corner),
    }
    yield "100,000 by 3, filled from one corner", len(queries), calls


def _far_clusters() -> Iterator[tuple[str, int, Calls]]:
    for shape in (50_000, 40), (20_000, 200):
        X, queries, _ = Case("far clusters", *shape).data()
        theirs = NearestNeighbors(n_jobs=-1).fit(X)
        radius = np.median(sampler(0).fit(X).kneighbors(queries[:21], 20)[0][:, -1])
        ours = sampler(radius).fit(X)
        for method in "sample_neighbors", "radius_neighbors":
            calls = {
                "skfairnn": partial(getattr(ours, method), queries),
                "scikit-learn's listing": partial(
                    theirs.radius_neighbors, queries, radius
                ),
            }
            yield (
                f"far clusters, {shape[0]:,} by {shape[1]}, {method}",
                len(queries),
                calls,
            )


def queries(run: Run) -> None:
    def rows(name: str, n_queries: int, calls: Calls) -> Iterator[Row]:
        times = {tool: 1e6 * own / n_queries for tool, own in medians(calls).items()}
        ours = times.pop("skfairnn")
        for peer, time in times.items():
            cells = {"skfairnn, µs": ours, "peer": peer, "peer, µs": time}
            yield {"job": name, **cells, "times faster": time / ours}

    groups = _embeddings(run), _narrow(run), _far_clusters()
    run.report("serving", (row for jobs in groups for job in jobs for row in rows(*job)))


def removal(run: Run) -> None:
    def rows(name: str, radius: float) -> Iterator[Row]:
        data = run.load(name)
        X, some = data.X, data.queries[:2000]
        column = np.ravel(X[:, X.shape[1] // 2].toarray()) if name == "tfidf" else X[:, 1]
        halves = {"at random": np.random.default_rng(0).random(X.shape[0]) < 0.5}
        if (low := column < np.median(column)).mean() > 0.4:
            halves["by one column"] = low
        make = partial(sampler, radius, metric=data.metric)
        for how, gone in halves.items():
            both = make().fit(X).remove(gone), make().fit(X[~gone])
            cells: Row = {"job": f"{name} {radius:g}", "half removed": how}
            for size, label in (1, "1 draw"), (10, "10 draws"):
                calls = {
                    each: partial(each.sample_neighbors, some, size) for each in both
                }
                masked, refitted = medians(calls, pause=0.03).values()
                cells[f"{label}, times the other half's"] = masked / refitted
            yield cells

    radii = {
        "cloud": 0.0771,
        "flights": 0.314,
        "fashion": 1224,
        "glosses": 0.54,
        "tfidf": 0.82,
    }
    run.report("removal", (row for job in radii.items() for row in rows(*job)))


def sliding_window(run: Run) -> None:
    """After 100 turns of adding 5,000 rows and removing the older 5,000."""
    rng = np.random.default_rng(0)
    n_rows = 5000
    queries = rng.normal(size=(500, 32))

    def new_batch() -> tuple[Any, Any]:
        return rng.normal(size=(n_rows, 32)), rng.integers(3, size=n_rows)

    def slid(kind: Any, step: int) -> Any:
        model = kind(random_state=0).fit(*new_batch())
        for start in range(0, 100 * n_rows, step):
            X, y = new_batch()
            model.partial_fit(X[:step], y[:step]).remove(range(start, start + step))
        return model

    def row(kind: Any, step: int) -> Row:
        kind().fit(*new_batch()).kneighbors(queries)  # The compiler allocates too.
        models = []
        fresh_memory, _ = traced(lambda: models.append(kind().fit(*new_batch())))
        slid(kind, n_rows)
        memory, _ = traced(lambda: models.append(slid(kind, step)))
        method = "predict" if hasattr(kind, "predict") else "sample_neighbors"
        calls = {model: partial(getattr(model, method), queries) for model in models}
        fresh_time, time = medians(calls).values()
        fresh_size, size = (len(pickle.dumps(model)) for model in models)
        return {
            "estimator": kind.__name__,
            "rows in a step": step,
            "query": time / fresh_time,
            "file": size / fresh_size,
            "memory": memory / fresh_memory,
        }

    kinds = FairNeighborSampler, FairKNNClassifier, FairKNNRegressor
    run.report(
        "sliding_window", (row(kind, step) for kind in kinds for step in (5000, 500))
    )
