"""What compiling costs on a new install."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, Run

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

    def row(name: str) -> Row:
        first, other, eight, cached = np.median([new_install(name) for _ in range(3)], 0)
        return {
            "data": name,
            "new install, s": first,
            "then the other float type, s": other,
            "eight kinds of call, s": eight,
            "once cached, s": cached,
        }

    run.report("first_draw", map(row, ["flights", "fashion", "glosses"]))
