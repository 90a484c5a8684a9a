"""
Searching over k, L and the strategy
====================================

LSH's k (``n_hashes``), its L (``n_tables``) and the strategy are ordinary
hyperparameters. The search that matters is for the fastest cell among those that are
fair. Too few tables leave neighbors out of reach whatever the strategy, and the biased
baseline stays biased with any number of them.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skfairnn import FairNeighborSampler
from skfairnn.audit import fairness_score

FAIR_ENOUGH = 0.97


def microseconds(sampler, queries, y=None):
    sampler.sample_neighbors(queries)  # a first call may compile
    start = time.perf_counter()
    sampler.sample_neighbors(queries)
    return 1e6 * (time.perf_counter() - start) / len(queries)


def fastest_fair(results):
    fair = results["mean_test_fairness"] >= FAIR_ENOUGH
    return np.argmin(np.where(fair, results["mean_test_time"], np.inf))


grid = {
    "n_hashes": [3, 6, 12],
    "n_tables": [3, 10, 30, 100],
    "strategy": ["exact_degree", "approx_degree", "bucket_uniform"],
}
search = GridSearchCV(
    FairNeighborSampler(radius=32, if_short="pad", random_state=0),
    grid,
    scoring={"fairness": fairness_score, "time": microseconds},
    refit=fastest_fair,
    cv=ShuffleSplit(3, test_size=300, random_state=0),
).fit(load_digits().data)
print(search.best_params_)

results = search.cv_results_
times, scores = results["mean_test_time"], results["mean_test_fairness"]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for strategy, marker in zip(grid["strategy"], "os^", strict=True):
    own = results["param_strategy"] == strategy
    ax.plot(times[own], scores[own], marker, label=strategy)
best, chosen = search.best_index_, "chosen: k={n_hashes}, L={n_tables}"
ring = {"markersize": 16, "fillstyle": "none", "color": "black"}
ax.plot(
    times[best], scores[best], "o", label=chosen.format(**search.best_params_), **ring
)
ax.axhline(FAIR_ENOUGH, color="0.6", linestyle=":", label="fair enough")
ax.set(xlabel="Microseconds a query", ylabel="Fairness score", ylim=(0, 1.08))
ax.set_xlim(left=0)
ax.legend(loc="lower right")
plt.show()
