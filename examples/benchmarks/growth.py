"""Counting, adding rows, and spreading them over workers."""

import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, Run, medians, per_query
from jobs import SIZES, Job, job

from skfairnn import FairNeighborSampler


def counts(run: Run) -> None:
    patches = job(run, "patches", 537)
    sampler, queries = patches.sampler().fit(patches.X), patches.queries[:1000]
    truth = sampler.count_neighbors(queries, rtol=0)
    close = abs(sampler.count_neighbors(queries) - truth) <= 0.1 * truth
    find = patches.baseline()
    both = {0: sampler.count_neighbors, 1: lambda rows: list(map(len, find(rows, 0)))}
    ours, theirs = per_query(both, queries).values()
    row = {"count_neighbors, µs": ours, "listing with scikit-learn, µs": theirs}
    run.report(
        "counts", [{**row, "times faster": theirs / ours, "within 10%": close.mean()}]
    )


def cost_by_rows(run: Run) -> None:
    """One draw from balls of about 100, among a tenth of the rows and among all."""

    def row(name: str) -> Row:
        data = run.load(name)
        shuffled = np.random.default_rng(0).permutation(data.X)
        draws = {}
        for n_rows in len(shuffled) // 10, len(shuffled):
            sampler = FairNeighborSampler(
                1,
                neighborhood_size=100,
                metric=data.metric,
                if_short="pad",
                random_state=0,
            )
            draws[n_rows] = sampler.fit(shuffled[:n_rows]).sample_neighbors
        few, many = per_query(draws, data.queries[:2000]).values()
        return {
            "data": name,
            "backend": sampler.backend_.name,
            "a tenth of the rows, µs": few,
            "all the rows, µs": many,
            "ratio": many / few,
        }

    run.report("growth", map(row, ["cloud", "fashion", "patches", "glosses"]))


def growing(run: Run) -> None:
    def rows(job: Job) -> Iterator[Row]:
        samplers = {}

        def fit(n_calls: int) -> None:
            samplers[n_calls] = job.sampler()
            for batch in np.array_split(job.X, n_calls):
                samplers[n_calls].partial_fit(batch)

        fits = medians({n_calls: partial(fit, n_calls) for n_calls in (1, 100)}, 3)
        draws = {
            (n_calls, size): partial(sampler.sample_neighbors, n_neighbors=size)
            for n_calls, sampler in samplers.items()
            for size in SIZES
        }
        times = per_query(draws, job.queries)
        for n_calls, seconds in fits.items():
            one, ten = (times[n_calls, size] for size in SIZES)
            timings = {"fitting, s": seconds, "1 draw, µs": one, "10 draws, µs": ten}
            yield {"job": job.name, "calls": n_calls, **timings}

    jobs = job(run, "fashion", 1224), job(run, "patches", 537), job(run, "glosses", 0.54)
    run.report("partial_fit", (row for each in jobs for row in rows(each)))


def sharded(run: Run) -> None:
    """Two worker processes on this machine, one thread each."""
    import dask.array as da
    import psutil
    from distributed import Client, LocalCluster

    from skfairnn.distributed import DaskFairNeighborSampler

    patches = job(run, "patches", 537)
    queries = patches.queries[:1000]

    def loopback_bytes() -> int:
        counters = psutil.net_io_counters(pernic=True)
        return sum(
            counter.bytes_sent
            for name, counter in counters.items()
            if name.startswith("lo")
        )

    def row(n_rows: int, n_shards: int, file: Path) -> Row:
        def read(
            block_info: Any,
        ) -> Any:  # on a worker, so the rows never pass the client
            start, stop = block_info[None]["array-location"][0]
            return np.array(np.load(file, mmap_mode="r")[start:stop])

        chunks = (n_rows // n_shards,) * n_shards, (patches.X.shape[1],)
        X = da.map_blocks(read, chunks=chunks, meta=patches.X[:0])
        sampler = DaskFairNeighborSampler(
            10, radius=patches.radius, if_short="pad", random_state=0
        )
        sampler.fit(X)
        seconds = medians({"draws": lambda: sampler.sample_neighbors(queries)})["draws"]
        before = loopback_bytes()
        sampler.sample_neighbors(queries)
        traffic = (loopback_bytes() - before) / len(queries)
        return {
            "rows": n_rows,
            "blocks": n_shards,
            "10 draws, µs": 1e6 * seconds / len(queries),
            "traffic, bytes a query": traffic,
        }

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster):
        np.save(file := Path(folder) / "X.npy", patches.X)
        sizes = itertools.product([len(patches.X) // 10, len(patches.X)], [2, 8, 64])
        run.report("dask", (row(*each, file) for each in sizes))
