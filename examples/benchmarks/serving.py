"""An index in service: single queries, and rows that come and go."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from everyday import sampler
from harness import Row, Run, medians, traced
from sklearn.neighbors import NearestNeighbors

from skfairnn import FairKNNClassifier, FairNeighborSampler


def _query_singly(method: Callable[[Any], Any], queries: list[Any]) -> None:
    for query in queries:
        method(query)


def one_query(run: Run) -> None:
    """Five rows for each query, with one call for each."""

    def row(name: str, radius: float) -> Row:
        data = run.load(name)
        queries = [data.queries[i : i + 1] for i in range(100)]
        exact = NearestNeighbors(metric=data.metric)
        no_radius = FairNeighborSampler(metric=data.metric)
        with_radius = sampler(radius, metric=data.metric, n_neighbors=5)
        methods = {
            "no radius, µs": no_radius.fit(data.X).sample_neighbors,
            "a radius, µs": with_radius.fit(data.X).sample_neighbors,
            "scikit-learn's kneighbors, µs": exact.fit(data.X).kneighbors,
        }
        calls = {
            title: partial(_query_singly, method, queries)
            for title, method in methods.items()
        }
        times = {title: 1e6 * t / len(queries) for title, t in medians(calls).items()}
        return {"job": f"{name} {radius:g}", **times}

    radii = {"cloud": 0.0771, "flights": 0.314, "fashion": 1224, "tfidf": 0.82}
    run.report("one_query", (row(*job) for job in radii.items()))


def sliding_window(run: Run) -> None:
    """After 100 turns of adding 5,000 rows and removing the older 5,000."""
    rng = np.random.default_rng(0)
    n_rows = 5000
    queries = rng.normal(size=(500, 32))

    def new_batch() -> tuple[Any, Any]:
        return rng.normal(size=(n_rows, 32)), rng.integers(3, size=n_rows)

    def slid(kind: Any, n_turns: int) -> Any:
        model = kind(random_state=0).fit(*new_batch())
        for start in range(0, n_turns * n_rows, n_rows):
            model.partial_fit(*new_batch()).remove(range(start, start + n_rows))
        return model

    def row(kind: Any) -> Row:
        slid(kind, 3).kneighbors(queries)  # The compiler allocates too.
        models = []
        fresh_memory, _ = traced(lambda: models.append(slid(kind, 0)))
        memory, _ = traced(lambda: models.append(slid(kind, 100)))
        method = "predict" if hasattr(kind, "predict") else "sample_neighbors"
        calls = {model: partial(getattr(model, method), queries) for model in models}
        fresh_time, time = medians(calls).values()
        fresh_size, size = (len(pickle.dumps(model)) for model in models)
        return {
            "estimator": kind.__name__,
            "query": time / fresh_time,
            "file": size / fresh_size,
            "memory": memory / fresh_memory,
        }

    run.report("sliding_window", map(row, [FairNeighborSampler, FairKNNClassifier]))
