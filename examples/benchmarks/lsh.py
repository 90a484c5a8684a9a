"""The paper's path: every strategy on LSH, and the cells of a grid search."""

import itertools
import time
import warnings
from functools import partial

import numpy as np
from harness import Row, Run, medians
from jobs import SIZES, Job, job
from scores import load_table
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale

from skfairnn import FairKNNClassifier

STRATEGIES = [
    *["exact_degree", "collect", "rank_segment", "approx_degree", "estimated_degree"],
    *["rank", "rank_perturbation", "bucket_uniform", "bucket_weighted"],
]
N_QUERIES = 1000
GRID = {
    "n_hashes": [2, 6, 12],
    "n_tables": [10, 100],
    "strategy": ["exact_degree", "approx_degree", "rank_segment", "bucket_uniform"],
}


def _race(each: Job) -> tuple[dict[str, str], Row]:
    """Each strategy's speedups, and what the fit built."""
    queries, listing = each.queries[:N_QUERIES], each.baseline()
    calls, fits = {"listing": partial(listing, queries, 1)}, []
    for strategy in STRATEGIES:
        start = time.perf_counter()
        sampler = each.sampler(backend="lsh", strategy=strategy).fit(each.X)
        fits.append(time.perf_counter() - start)
        for size in SIZES:
            calls[strategy, size] = partial(sampler.sample_neighbors, queries, size)
    default = each.sampler().fit(each.X)
    calls["nearest on LSH"] = partial(sampler.kneighbors, queries)
    calls["nearest"] = partial(default.kneighbors, queries)
    times = medians(calls)
    speedups = {
        strategy: " / ".join(
            f"{times['listing'] / times[strategy, n]:.1f}" for n in SIZES
        )
        for strategy in STRATEGIES
    }
    return speedups, {
        "job": each.name,
        "k": sampler.n_hashes_,
        "L": sampler.n_tables_,
        "recall": f"{sampler.recall_:.4f}",
        "fit, s": float(np.median(fits)),
        "listing, µs": 1e6 * times["listing"] / N_QUERIES,
        "kneighbors, over the default's time": times["nearest on LSH"] / times["nearest"],
    }


def strategies(run: Run) -> None:
    jobs = [
        job(run, "fashion", 1224),
        job(run, "glosses", 0.54),
        job(run, "trigrams", 0.8),
    ]
    speedups, fits = zip(*map(_race, jobs), strict=True)
    rows = (
        {"strategy": name}
        | {each.name: own[name] for each, own in zip(jobs, speedups, strict=True)}
        for name in STRATEGIES
    )
    run.report("lsh_strategies", rows)
    run.report("lsh_fits", fits)


def _cells(name: str) -> Row:
    X, y, _ = load_table(name)
    rows = np.random.default_rng(0).permutation(len(y))[:2000]
    search = partial(cross_val_score, X=scale(X[rows]), y=y[rows])
    calls = {"k-NN": partial(search, KNeighborsClassifier())}
    for cell in itertools.product(*GRID.values()):
        model = FairKNNClassifier(5, random_state=0, **dict(zip(GRID, cell, strict=True)))
        calls[cell] = partial(search, model)
    with warnings.catch_warnings(action="ignore"):  # of the cells with a low recall
        times = medians(calls)
    peer = times.pop("k-NN")
    worst = max(times, key=times.__getitem__)
    return {
        "table": f"{name}, {X.shape[1]} columns",
        "a cell of k-NN, ms": 1e3 * peer,
        "mean cell": float(np.mean(list(times.values()))) / peer,
        "worst cell": times[worst] / peer,
        "which is": "k={}, L={}, {}".format(*worst),
    }


def grid(run: Run) -> None:
    names = "hpc_data", "cells", "mlc_churn"
    run.report("lsh_grid", map(_cells, names))
