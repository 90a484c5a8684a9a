"""Drawing neighbors: beside the peers, by backend, and on data with no structure."""

import ctypes
import functools
import gc
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import Row, Run, medians, per_query, timed, traced
from jobs import SIZES, Job, job, reached, standard_jobs
from matplotlib.figure import Figure
from scipy import sparse

DENSE_PEERS = {
    "scikit-learn": peers.scikit_learn,
    "faiss flat": peers.faiss_flat,
    "faiss IVF": peers.faiss_ivf,
    "faiss FastScan": peers.faiss_fast_scan,
    "plain rejection": peers.rejection,
}
SET_PEERS = {"SciPy product": peers.scipy_product, "datasketch": peers.datasketch}
TEXT_PEERS = {
    "scikit-learn": peers.scikit_learn,
    "sparse-dot-topn": peers.sparse_dot_topn,
}
BACKENDS = {
    "dense": ["sieve", "codes", "rotated", "sketch", "lsh", "brute"],
    "sparse": ["inverted", "lsh", "brute"],
}
#: Recall is the mean share of this many balls that can be drawn.
N_CHECKED = 200
#: The queries that a peer is timed on. On a small batch, faiss takes a far slower loop.
N_TIMED = 1000


def _resident() -> float:
    """The process's megabytes, on Linux: faiss allocates out of Python's sight."""
    status = Path("/proc/self/statm")
    if not status.exists():
        return np.nan
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    return int(status.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _built(build: Callable[[], Any]) -> tuple[Any, Row]:
    before, results = _resident(), []
    seconds = timed(lambda: results.append(build()))
    return results[0], {
        "fit, s": round(seconds, 2),
        "adds, MB": max(_resident() - before, 0) // 1,
    }


def _recall(found: Any, truth: Any) -> str:
    return f"{np.mean(np.minimum(found, truth)[truth > 0] / truth[truth > 0]):.4f}"


def _compare(job: Job) -> Iterator[Row]:
    checked = job.queries[:N_CHECKED]
    truth = job.sampler().fit(job.X).count_neighbors(checked, rtol=0)  # and compile
    sampler, costs = _built(lambda: job.sampler().fit(job.X))
    ours = f"skfairnn ({sampler.backend_.name})"
    rows = {ours: costs | {"recall": _recall(reached(sampler, checked, truth), truth)}}
    draws = {ours: (sampler.sample_neighbors, job.queries)}
    of_sparse = SET_PEERS if job.metric == "jaccard" else TEXT_PEERS
    for name, peer in (of_sparse if sparse.issparse(job.X) else DENSE_PEERS).items():
        find, costs = _built(functools.partial(peer, job.X, job.peer_radius))
        found = [len(ball) for ball in find(checked, int(truth.max()))]
        rows[name] = costs | {"recall": _recall(found, truth)}
        is_serial = peer in (peers.rejection, peers.datasketch)  # no batch helps these
        timed_on = checked if is_serial else job.queries[:N_TIMED]
        draws[name] = functools.partial(peers.draw, find), timed_on
    calls = {
        (name, size): functools.partial(draw, queries, size)
        for name, (draw, queries) in draws.items()
        for size in SIZES
    }
    times = medians(calls, 3)
    for name, cells in rows.items():
        one, ten = (1e6 * times[name, k] / draws[name][1].shape[0] for k in SIZES)
        yield {
            "job": job.name,
            "method": name,
            "1 draw, µs": one,
            "10 draws, µs": ten,
        } | cells


def _plot(groups: list[list[Row]]) -> Figure:
    figure = Figure((8, 4), layout="constrained")
    ax, styles = figure.subplots(), {}
    for place, rows in enumerate(groups):
        ax.axhline(place, color="0.9", zorder=0)
        for row in rows:
            name = row["method"].split(" (")[0]
            label = None if name in styles else name
            number = styles.setdefault(name, len(styles))
            ax.scatter(
                row["1 draw, µs"],
                place,
                70,
                f"C{number}",
                marker="osD^vPX*<"[number],
                label=label,
            )
    ax.set_yticks(range(len(groups)), [rows[0]["job"] for rows in groups])
    ax.set(
        xscale="log",
        xlabel="Microseconds for one random neighbor",
        ylim=(len(groups) - 0.5, -0.5),
    )
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def against_peers(run: Run) -> None:
    groups = [list(_compare(job)) for job in standard_jobs(run, wide=False)]
    run.report("peers", (row for rows in groups for row in rows))
    run.save("peers", _plot(groups))


def speedups(run: Run) -> None:
    """Over the baseline. The table is named after ``NUMBA_CPU_NAME``, if that is set."""

    def row(job: Job) -> Row:
        draw, some = job.sampler().fit(job.X).sample_neighbors, job.queries[:1000]
        calls = {size: functools.partial(draw, job.queries, size) for size in SIZES}
        listing = functools.partial(peers.draw, job.baseline(), some, 1)
        times = medians({0: listing, **calls})
        baseline = times[0] * job.queries.shape[0] / some.shape[0]
        return {
            "job": job.name,
            "1 draw, times faster": baseline / times[1],
            "10 draws, times faster": baseline / times[10],
        }

    name = "_".join(["speedups", *os.environ.get("NUMBA_CPU_NAME", "").split()])
    run.report(name, map(row, standard_jobs(run)))


def by_backend(run: Run) -> None:
    def row(each: Job) -> Row:
        draws = {
            backend: each.sampler(backend=backend).fit(each.X).sample_neighbors
            for backend in BACKENDS["sparse" if sparse.issparse(each.X) else "dense"]
        }
        return {"job": each.name, **per_query(draws, each.queries[:1000])}

    radii = {"fashion": 1224, "glosses": 0.54, "trigrams": 0.8}
    run.report("backends", (row(job(run, *item)) for item in radii.items()))


def near_duplicates(run: Run) -> None:
    """Many rows and a tiny radius, where LSH should have its best chance."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2_000_000, 128), np.float32)
    queries = X[:500] + 0.2 * rng.standard_normal((500, 128), np.float32)
    patches = run.load("patches")
    jobs = [
        Job("2M Gaussian rows, cosine 0.04", X, queries, "cosine", 0.04),
        Job("their signs, Hamming 0.1", X > 0, queries > 0, "hamming", 0.1),
        Job(
            "1M patches, Euclidean 50", patches.X, patches.queries[:500], "euclidean", 50
        ),
    ]

    def rows(job: Job) -> Iterator[Row]:
        samplers, held = {}, {}
        for backend in "lsh", "bits" if job.metric == "hamming" else "sieve", "auto":
            sampler = job.sampler(backend=backend, n_neighbors=1)
            held[backend], _ = traced(functools.partial(sampler.fit, job.X))
            samplers[backend] = sampler
        draws = {backend: own.sample_neighbors for backend, own in samplers.items()}
        for backend, time in per_query(draws, job.queries).items():
            used = samplers[backend].backend_.name
            yield {
                "job": job.name,
                "backend": backend if backend == used else f"{backend} ({used})",
                "1 draw, µs": time,
                "adds, MB": held[backend],
            }

    run.report("near_duplicates", (row for job in jobs for row in rows(job)))
