"""The fixed costs: fitting, memory, growth with n, single queries and compiling."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, Run, medians, traced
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
#: Prints the seconds for eight kinds of call.
EIGHT_KINDS = """
import sys, time, numpy, skfairnn
X = numpy.load(sys.argv[1])
start, few = time.perf_counter(), X[:100]
sampler = skfairnn.FairNeighborSampler(if_short="pad").fit(X)
sampler.sample_neighbors(few), sampler.kneighbors(few), sampler.radius_neighbors(few)
sampler.count_neighbors(few), sampler.sample_neighbors(few, max_uses=1)
sampler.sample_neighbors(few, weights=numpy.arange(len(X)) % 3), sampler.transform(few)
skfairnn.FairKNNClassifier().fit(X, numpy.arange(len(X)) % 2).predict(few)
print(time.perf_counter() - start)
"""
SMALL_SCRIPT = """
from sklearn.datasets import load_digits, load_iris
from {} as Classifier
for load in load_iris, load_digits:
    X, y = load(return_X_y=True)
    Classifier().fit(X[::2], y[::2]).predict(X[1::2])
"""


def fitting(run: Run) -> None:
    def row(job: Job) -> Row:
        X, few = job.X, job.queries[:200]
        calls = {
            "fit": partial(job.sampler().fit, X),
            "list": partial(job.baseline(), few, 0),
        }
        seconds, listing = medians(calls, 3).values()
        held, peak = traced(lambda: job.sampler().fit(X))
        size = X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
        return {
            "job": job.name,
            "fit, s": seconds,
            "in baseline queries": seconds / listing * few.shape[0],
            "X, MB": size / 1e6,
            "index, MB": held,
            "peak beside X, MB": peak,
        }

    run.report("fitting", map(row, standard_jobs(run, wide=False)))


def _in_new_process(cache: str, *arguments: Any) -> list[float]:
    command = [sys.executable, "-c", *map(str, arguments)]
    output = subprocess.check_output(
        command, env={**os.environ, "NUMBA_CACHE_DIR": cache}
    )
    return [float(word) for word in output.split()]


def first_use(run: Run) -> None:
    def new_install(name: str) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "X.npy", run.load(name).X)
            cold, warm = (_in_new_process(folder, FIRST_DRAW, file) for _ in range(2))
            (eight,) = _in_new_process(f"{folder}/anew", EIGHT_KINDS, file)
        return [*cold, eight, warm[0]]

    def larger(name: str) -> Row:
        first, other, eight, cached = np.median([new_install(name) for _ in range(3)], 0)
        return {
            "data": name,
            "new install, s": first,
            "then the other float type, s": other,
            "eight kinds of call, s": eight,
            "once cached, s": cached,
        }

    def script(source: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            _in_new_process(folder, SMALL_SCRIPT.format(source))

    def warm(kind: Any, X: Any, y: Any) -> None:
        kind().fit(X[::2], y[::2]).predict(X[1::2])

    def small(name: str, calls: Any) -> Row:
        ours, theirs = medians(dict(enumerate(calls)), pause=0.03).values()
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
