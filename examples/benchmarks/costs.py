"""The fixed costs: fitting, memory, growth with n, single queries and compiling."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, Run, best_time, race, traced
from jobs import Job, standard_jobs
from sklearn.datasets import load_digits, load_iris
from sklearn.neighbors import KNeighborsClassifier

from skfairnn import FairKNNClassifier

#: Prints the seconds for a first fit and draw, and then for the other float type.
FIRST_DRAW = """
import sys, time, numpy, skfairnn
X = numpy.load(sys.argv[1])
for rows in X, X.astype("f4" if X.itemsize == 8 else "f8"):
    start = time.perf_counter()
    skfairnn.FairNeighborSampler(if_short="pad").fit(rows).sample_neighbors(rows[:100])
    print(time.perf_counter() - start)
"""
SMALL_SCRIPT = """
from sklearn.datasets import load_digits, load_iris
from {} as Classifier
for load in load_iris, load_digits:
    X, y = load(return_X_y=True)
    Classifier().fit(X[::2], y[::2]).predict(X[1::2])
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


def _in_new_process(cache: str, *arguments: Any) -> list[float]:
    command = [sys.executable, "-c", *map(str, arguments)]
    output = subprocess.check_output(
        command, env={**os.environ, "NUMBA_CACHE_DIR": cache}
    )
    return [float(word) for word in output.split()]


def first_use(run: Run) -> None:
    def larger(name: str) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "X.npy", run.load(name).X)
            cold, warm = (_in_new_process(folder, FIRST_DRAW, file) for _ in range(2))
        return {
            "data": name,
            "new install, s": cold[0],
            "then the other float type, s": cold[1],
            "once cached, s": warm[0],
        }

    def script(source: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            _in_new_process(folder, SMALL_SCRIPT.format(source))

    def warm(kind: Any, X: Any, y: Any) -> None:
        kind().fit(X[::2], y[::2]).predict(X[1::2])

    def small(name: str, calls: Any) -> Row:
        ours, theirs = race(dict(enumerate(calls)), patience=10, pause=0.03).values()
        return {"job": name, "skfairnn, ms": 1e3 * ours, "scikit-learn, ms": 1e3 * theirs}

    kinds = FairKNNClassifier, KNeighborsClassifier
    sources = (
        "skfairnn import FairKNNClassifier",
        "sklearn.neighbors import KNeighborsClassifier",
    )
    jobs = {
        "a script on a new install": [partial(script, source) for source in sources],
        "iris, warm": [
            partial(warm, kind, *load_iris(return_X_y=True)) for kind in kinds
        ],
        "digits, warm": [
            partial(warm, kind, *load_digits(return_X_y=True)) for kind in kinds
        ],
    }
    run.report("small_data", map(small, jobs, jobs.values()))
    run.report("first_draw", map(larger, ["flights", "fashion", "glosses"]))
