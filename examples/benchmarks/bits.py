"""Bit vectors under the Hamming and Jaccard distances, beside faiss."""

from functools import partial
from typing import Any

import numpy as np
from everyday import sampler
from harness import Row, Run, per_query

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
