"""Save estimators with the results of methods other than ``predict`` and ``transform``.

Run ``python -m tests.saved.make_calls N`` once for format N, as for ``make_votes``.
"""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

from .make_votes import N_ROWS, measurements


def cases():
    """A fitted estimator, the name of a method, and that method's arguments."""
    X, queries = np.split(measurements(4), [N_ROWS])
    y = X[:, 0] + np.random.default_rng(0).normal(size=N_ROWS)
    regressor = FairKNNRegressor("auto", random_state=0).fit(X, y)
    yield "std", regressor, "predict", {"X": queries, "return_std": True}
    quantiles = {"X": queries, "quantiles": [0.01, 0.5, 0.9]}
    yield "quantiles", regressor, "predict_quantiles", quantiles
    few_voters = FairKNNRegressor(random_state=0).fit(X, y)
    yield "quantiles_of_few_voters", few_voters, "predict_quantiles", quantiles

    classifier = FairKNNClassifier(class_weight="balanced", random_state=0).fit(X, y > 2)
    yield "probabilities", classifier, "predict_proba", {"X": queries}
    yield "voters", classifier, "voters", {"X": queries}

    labels = np.array(["a", "b", "c"])[np.arange(N_ROWS) % 3]
    miner = FairNeighborSampler(random_state=0).fit(X[:2300], labels=labels[:2300])
    miner.partial_fit(X[2300:], labels=labels[2300:])
    excluding = {"X": queries, "exclude_labels": labels[: len(queries)]}
    yield "exclude_labels", miner, "kneighbors", excluding


if __name__ == "__main__":
    folder = Path(__file__).parent / "calls" / f"v{sys.argv[1]}"
    folder.mkdir(parents=True)
    for name, estimator, method, arguments in cases():
        result = np.asarray(getattr(estimator, method)(**arguments))
        content = pickle.dumps((estimator, method, arguments, result), 4)
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(content))
