"""The fixed costs: fitting, memory, growth with n, single queries and compiling."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from harness import Row, Run, best_time, per_query, traced
from jobs import Job, job, standard_jobs
from sklearn.datasets import load_digits

FIRST_DRAW = """
import sys, time, numpy, skfairnn
X = numpy.load(sys.argv[1])
start = time.perf_counter()
skfairnn.FairNeighborSampler(if_short="pad").fit(X).sample_neighbors(X[:100])
print(time.perf_counter() - start)
"""


def _fit_time(job: Job) -> float:
    return best_time(lambda: job.sampler().fit(job.X))


def fitting(run: Run) -> None:
    def row(job: Job) -> Row:
        seconds, X = _fit_time(job), job.X
        held, peak = traced(lambda: job.sampler().fit(X))
        size = X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
        return {
            "job": job.name,
            "fit, s": seconds,
            "in baseline queries": 1e6 * seconds / job.baseline_time(),
            "X, MB": size / 1e6,
            "index, MB": held,
            "peak beside X, MB": peak,
        }

    run.report("fitting", map(row, standard_jobs(run)))


def scaling(run: Run) -> None:
    def row(n_rows: int) -> Row:
        whole = job(run, "patches", 537)
        part = whole._replace(X=whole.X[:n_rows])
        one, ten = part.times(part.sampler().fit(part.X))
        return {
            "rows": n_rows,
            "fit, s": _fit_time(part),
            "1 draw, µs": one,
            "10 draws, µs": ten,
        }

    run.report("scaling", map(row, [100_000, 1_000_000]))


def latency(run: Run) -> None:
    fashion = job(run, "fashion", 1224)
    sampler, find = fashion.sampler(n_neighbors=1).fit(fashion.X), fashion.baseline()
    queries = fashion.queries[:100]
    ours = per_query(
        lambda rows: [sampler.sample_neighbors(row[None]) for row in rows], queries
    )
    theirs = per_query(
        lambda rows: [peers.draw(find, row[None], 1) for row in rows], queries
    )
    run.report(
        "single_query",
        [
            {
                "skfairnn, µs": ours,
                "scikit-learn, µs": theirs,
                "times faster": theirs / ours,
            }
        ],
    )

    def first_draw(name: str, X: np.ndarray) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "X.npy", X)
            command = [sys.executable, "-c", FIRST_DRAW, str(file)]
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            cold, *warm = (
                float(subprocess.check_output(command, env=environment)) for _ in range(4)
            )
        return {"data": name, "new install, s": cold, "once cached, s": min(warm)}

    run.report(
        "first_draw",
        [first_draw("digits", load_digits().data), first_draw("fashion", fashion.X)],
    )
