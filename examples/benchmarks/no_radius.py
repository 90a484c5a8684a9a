"""Draws with no radius, beside the libraries that find the top rows to draw from."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import faiss
import numpy as np
from harness import Row, Run, medians
from scipy import sparse
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize
from workloads import Workload

from skfairnn import FairNeighborSampler

DATA = ["cities", "flights", "fashion", "patches", "glosses", "tfidf"]
#: The number of draws, and the number of rows to draw them from.
JOBS = [(5, 50), (10, 1000)]
N_QUERIES = 5000
#: The peers are timed on this many queries, and recall is measured on the last number.
N_PEER_QUERIES = 1000
N_CHECKED = 200


def _workload(run: Run, name: str) -> Workload:
    data = run.load(name)
    metric = "euclidean" if name == "flights" else data.metric
    return Workload(data.X, data.queries[:N_QUERIES], metric)


def _sampler(data: Workload, n_draws: int, size: int, **parameters: Any) -> Any:
    return FairNeighborSampler(
        n_draws, neighborhood_size=size, metric=data.metric, random_state=0, **parameters
    )


def _as_faiss_points(X: Any, metric: str) -> Any:
    """Points whose Euclidean distances have the order of the metric's."""
    if metric == "haversine":
        latitude, longitude = X.T
        across = np.cos(latitude)
        X = np.column_stack(
            [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        )
    return np.ascontiguousarray(normalize(X) if metric == "cosine" else X, np.float32)


def _faiss_indexes(data: Workload) -> dict[str, Any]:
    if sparse.issparse(data.X):
        return {}
    points = _as_faiss_points(data.X, data.metric)
    indexes = {
        "faiss flat": faiss.IndexFlatL2(points.shape[1]),
        "HNSW": faiss.IndexHNSWFlat(points.shape[1], 16),
    }
    for index in indexes.values():
        index.add(points)
    return indexes


def _drawable_share(sampler: Any, queries: Any) -> float:
    """The mean share of a ball that the index can reach."""
    ball_sizes = sampler.count_neighbors(queries, rtol=0)
    sampler.set_params(if_short="pad")
    drawn = sampler.sample_neighbors(queries, int(ball_sizes.max()), False)
    sampler.set_params(if_short="auto")
    return np.mean((drawn >= 0).sum(axis=1) / ball_sizes)


def _rows(run: Run, name: str) -> Iterator[Row]:
    data = _workload(run, name)
    peer_queries = data.queries[:N_PEER_QUERIES]
    exact = NearestNeighbors(metric=data.metric).fit(data.X)
    indexes = _faiss_indexes(data)
    points = _as_faiss_points(peer_queries, data.metric) if indexes else None

    for n_draws, size in JOBS:
        sampler = _sampler(data, n_draws, size).fit(data.X)
        calls = {
            "ours": partial(sampler.sample_neighbors, data.queries),
            "scikit-learn": partial(exact.kneighbors, peer_queries, size),
        }
        for peer, index in indexes.items():
            calls[peer] = partial(index.search, points, size)
        if indexes:
            indexes["HNSW"].hnsw.efSearch = size
        times = medians(calls)
        ours = times.pop("ours") / N_QUERIES

        ball_sizes = sampler.count_neighbors(peer_queries, rtol=0)
        low, median, high = np.percentile(ball_sizes, [10, 50, 90])
        row = {
            "data": name,
            "job": f"{n_draws} of {size:,}",
            "µs": 1e6 * ours,
            "ball: 10% / 50% / 90%": f"{low:,.0f} / {median:,.0f} / {high:,.0f}",
            "recall": f"{_drawable_share(sampler, data.queries[:N_CHECKED]):.4f}",
        }
        for peer, time in times.items():
            row[f"times {peer}"] = time / N_PEER_QUERIES / ours
        if indexes:
            # Comparing distances counts either of two tied rows as found.
            found = indexes["HNSW"].search(points[:N_CHECKED], size)[0]
            farthest = indexes["faiss flat"].search(points[:N_CHECKED], size)[0][:, -1:]
            row["HNSW's recall"] = f"{np.mean(found <= farthest * 1.001 + 1e-6):.4f}"
        yield row


def draws(run: Run) -> None:
    run.report("no_radius", (row for name in DATA for row in _rows(run, name)))
