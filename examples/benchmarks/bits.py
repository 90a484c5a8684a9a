"""Bit vectors under the Hamming and Jaccard distances, beside faiss."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from everyday import sampler
from harness import Row, Run, per_query, timed, traced

N_BITS = 384
RADIUS_IN_BITS = 130
#: This gives balls of about the same mean size as the Hamming radius does.
JACCARD_RADIUS = 0.506


def _calls(model: Any) -> dict[str, Any]:
    return {
        "1 draw": partial(model.sample_neighbors, n_neighbors=1),
        "10 draws": partial(model.sample_neighbors, n_neighbors=10),
        "kneighbors": partial(model.kneighbors, n_neighbors=10),
        "radius_neighbors": model.radius_neighbors,
    }


def _faiss_calls(packed_rows: Any) -> dict[str, Any]:
    import faiss

    index = faiss.IndexBinaryFlat(N_BITS)
    index.add(packed_rows)
    return {
        # faiss leaves out the rows that lie exactly on its radius.
        "listing": lambda queries: index.range_search(queries, RADIUS_IN_BITS + 1),
        "nearest": lambda queries: index.search(queries, 10),
    }


def _unpacking(call: Any, unpacked_queries: Any) -> Any:
    """Return a function that ignores its packed queries, and asks for the unpacked."""
    return lambda _: call(unpacked_queries)


def against_faiss(run: Run) -> None:
    """The signs of the glosses."""
    data = run.load("glosses")
    X = data.X > 0
    queries = data.queries[:2000] > 0
    packed_rows = np.packbits(X, axis=1)

    calls = {("faiss", name): call for name, call in _faiss_calls(packed_rows).items()}
    forms = []
    for metric, radius in (
        ("hamming", RADIUS_IN_BITS / N_BITS),
        ("jaccard", JACCARD_RADIUS),
    ):
        for is_packed in True, False:
            form = f"{metric}, {'packed' if is_packed else 'booleans'}"
            model = sampler(radius, metric=metric, metric_params={"packed": is_packed})
            model.fit(packed_rows if is_packed else X)
            for name, call in _calls(model).items():
                calls[form, name] = call if is_packed else _unpacking(call, queries)
            forms.append(form)
    times = per_query(calls, np.packbits(queries, axis=1))

    def row(name: str) -> Row:
        peer = times["faiss", "nearest" if name == "kneighbors" else "listing"]
        ours = {f"{form}, µs": times[form, name] for form in forms}
        speedup = peer / times[forms[0], name]
        return {"call": name, "faiss, µs": peer, **ours, "times faster": speedup}

    run.report("bits", map(row, _calls(model)))


def ten_million(run: Run) -> None:
    """Copies of the signs of the glosses, in which one bit in 16 is flipped at random."""
    data = run.load("glosses")
    rng = np.random.default_rng(0)
    signs = np.packbits(data.X > 0, axis=1)
    X = signs[rng.integers(len(signs), size=10_000_000)]
    for block in np.split(X, 100):
        random_bytes = rng.integers(256, size=(4, *block.shape), dtype=np.uint8)
        block ^= np.bitwise_and.reduce(random_bytes)
    queries = np.packbits(data.queries[:100] > 0, axis=1)

    radius = RADIUS_IN_BITS / N_BITS
    model = sampler(radius, metric="hamming", metric_params={"packed": True})
    model.fit(X[:100_000])  # This compiles.
    fit_seconds = timed(partial(model.fit, X))
    held, peak = traced(partial(model.fit, X))
    times = per_query(_faiss_calls(X) | _calls(model), queries, turns=3)

    def rows() -> Iterator[Row]:
        yield {"quantity": "X, MB", "skfairnn": X.nbytes / 1e6}
        yield {"quantity": "the index adds, MB", "skfairnn": held}
        yield {"quantity": "its peak during fit, MB", "skfairnn": peak}
        yield {"quantity": "fit, s", "skfairnn": fit_seconds}
        for name in _calls(model):
            peer = times["nearest" if name == "kneighbors" else "listing"]
            yield {"quantity": f"{name}, µs", "skfairnn": times[name], "faiss": peer}

    run.report("bits_large", rows())
