"""Jobs of a training loop or a service, each beside a plain job that it should match."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from everyday import sampler
from harness import Row, Run, medians, traced
from sklearn.base import clone

#: A name, the job, the name of its baseline, and the baseline.
Pair = tuple[str, Callable[[], Any], str, Callable[[], Any]]


def _excluded_labels(run: Run) -> Iterator[Pair]:
    """Rows get one of two labels at random, which leaves half of each ball."""
    rng = np.random.default_rng(0)
    for name, radius, n_rows in [
        ("fashion", 1518, 15_000),
        ("fashion", 1518, 60_000),
        ("glosses", 0.686, 77_115),
        ("cloud", 0.0771, 338_274),
    ]:
        data = run.load(name)
        queries = data.queries[:2000]
        miner = sampler(radius, metric=data.metric, n_neighbors=5)
        miner.fit(data.X[:n_rows], labels=rng.integers(2, size=n_rows))
        plain = partial(miner.sample_neighbors, queries)
        job = partial(plain, exclude_labels=rng.integers(2, size=len(queries)))
        yield f"exclude_labels, {n_rows:,} of {name}", job, "a plain draw", plain


def _query_singly(model: Any, queries: Any) -> None:
    for query in queries:
        model.sample_neighbors(query[None])


def _small_adds() -> Iterator[Pair]:
    rng = np.random.default_rng(0)
    for n_rows, n_features, radius in (6000, 50, 8), (60_000, 50, 7.5), (60_000, 3, 0.3):
        X = rng.normal(size=(n_rows + 511, n_features))
        grown = sampler(radius, n_neighbors=5).fit(X[:n_rows])
        for row in X[n_rows:]:
            grown.partial_fit(row[None])
        fresh = sampler(radius, n_neighbors=5).fit(X)
        queries = rng.normal(size=(100, n_features))
        yield (
            f"100 single queries after 511 single adds, {n_rows:,} by {n_features}",
            partial(_query_singly, grown, queries),
            "on a fresh fit",
            partial(_query_singly, fresh, queries),
        )


def _balls(run: Run) -> Iterator[tuple[str, Any, Any]]:
    """A name, a fitted sampler and its queries."""
    rng = np.random.default_rng(0)
    X = rng.random((2_000_000, 2))
    for ball_size in 60, 6000:
        radius = (ball_size / len(X) / np.pi) ** 0.5
        name = f"2,000,000 by 2, balls of {ball_size:,}"
        yield name, sampler(radius).fit(X), rng.random((2000, 2))
    for name, radius in ("fashion", 1224), ("glosses", 0.686):
        data = run.load(name)
        model = sampler(radius, metric=data.metric).fit(data.X)
        yield f"{name} {radius:g}", model, data.queries[:1000]


def _counts_and_weights(run: Run) -> Iterator[Pair]:
    for name, model, queries in _balls(run):
        listing = partial(model.radius_neighbors, queries)
        count = partial(model.count_neighbors, queries, rtol=0)
        yield f"an exact count, {name}", count, "listing", listing
        weights = np.random.default_rng(0).lognormal(0, 2, model.n_samples_fit_)
        draw = partial(model.sample_neighbors, queries, 10, weights=weights)
        yield f"10 draws under skewed weights, {name}", draw, "listing", listing


def _add_singly(fitted: Any, rows: Any, strata: Any) -> None:
    # Start from the fitted state each time. `copy.copy` would save and load all of it.
    model = clone(fitted)
    vars(model).update(vars(fitted))
    for row, stratum in zip(rows, strata, strict=True):
        model.partial_fit(row[None], strata=[stratum])


def _many_strata() -> Iterator[Pair]:
    rng = np.random.default_rng(0)
    X = rng.random((200_000, 3))
    calls: dict[str, list[Callable[[], Any]]] = {"add": [], "new": [], "query": []}
    for n_strata in 100_000, 100:
        strata = rng.permutation(len(X)) % n_strata + 0.1
        model = sampler(0.1).fit(X, strata=strata)
        calls["add"].append(partial(_add_singly, model, X[:100], strata[:100]))
        calls["new"].append(partial(_add_singly, model, X[:100], -strata[:100]))
        calls["query"].append(partial(model.sample_neighbors, X[:1], strata=[-0.3]))
    for name, (many, few) in zip(
        ["100 single adds", "the same, in new strata", "a query in an unseen stratum"],
        calls.values(),
        strict=True,
    ):
        yield f"{name}, 100,000 strata", many, "100 strata", few


def _match(controls: Any, cases: Any) -> Any:
    matcher = sampler(2, n_neighbors=1).set_params(if_short="nearest")
    return matcher.fit(controls[:, None]).sample_neighbors(cases[:, None], max_uses=1)


def _match_greedily(controls: Any, cases: Any) -> Any:
    """Give each case its nearest free control, by skipping along the sorted ages."""
    order = np.argsort(controls)
    ages = np.concatenate([[-np.inf], controls[order], [np.inf]])
    links = {-1: np.arange(len(ages)), 1: np.arange(len(ages))}

    def next_free(position: int, step: int) -> int:
        link = links[step]
        while link[position] != position:
            link[position] = link[link[position]]
            position = link[position]
        return position

    matches = np.empty(len(cases), np.intp)
    for i, position in enumerate(np.searchsorted(ages, cases)):
        below = next_free(position - 1, -1)
        above = next_free(position, 1)
        taken = below if cases[i] - ages[below] < ages[above] - cases[i] else above
        matches[i] = order[taken - 1]
        for step, link in links.items():
            link[taken] = taken + step
    return matches


def _filling() -> Iterator[Pair]:
    rng = np.random.default_rng(0)
    for n_cases, whole_years in (50_000, True), (50_000, False), (500_000, True):
        controls = rng.uniform(20, 80, 4 * n_cases)
        cases = rng.uniform(65, 90, n_cases)
        if whole_years:
            controls = np.floor(controls)
            cases = np.floor(cases)
        ages = "whole years" if whole_years else "exact ages"
        yield (
            f"max_uses with filling, {n_cases:,} cases, {ages}",
            partial(_match, controls, cases),
            "a greedy loop",
            partial(_match_greedily, controls, cases),
        )


def costs(run: Run) -> None:
    def row(name: str, job: Any, baseline_name: str, baseline: Any) -> Row:
        times = medians({"job": job, "baseline": baseline})
        return {
            "job": name,
            "ms": 1000 * times["job"],
            "baseline": baseline_name,
            "its ms": 1000 * times["baseline"],
            "ratio": times["job"] / times["baseline"],
        }

    groups = [
        _excluded_labels(run),
        _small_adds(),
        _counts_and_weights(run),
        _many_strata(),
        _filling(),
    ]
    run.report("loops", (row(*pair) for pairs in groups for pair in pairs))


def negatives_memory(run: Run) -> None:
    """Five negatives of another class for every image."""
    data = run.load("fashion")

    def row(n_rows: int, argument: str) -> Row:
        X = data.X[:n_rows]
        y = data.y[:n_rows]
        miner = sampler(1518, n_neighbors=5).fit(X, labels=y)
        rows_by_class = [np.flatnonzero(y == label) for label in range(10)]
        value = y if argument == "exclude_labels" else [rows_by_class[c] for c in y]
        mine = partial(miner.sample_neighbors, **{argument: value})
        seconds = medians({"mine": mine}, turns=3)["mine"]
        peak = traced(mine)[1]
        return {"images": n_rows, "argument": argument, "s": seconds, "peak, MB": peak}

    jobs = (15_000, "exclude"), (15_000, "exclude_labels"), (60_000, "exclude_labels")
    run.report("negatives", (row(*job) for job in jobs))
