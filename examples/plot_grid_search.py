"""
Searching over k, L and the strategy
====================================

Locality-sensitive hashing (LSH) has two sizes: k (``n_hashes``) and L (``n_tables``).
You can tune both, and the sampling ``strategy``, with ``GridSearchCV``. This example
searches for the fastest setting that is still fair.

With too few tables, some neighbors can never be drawn, whatever the strategy. The
baseline strategy ``"bucket_uniform"`` is biased with any number of tables. The grid
also includes ``backend="auto"``, to show whether LSH is worth using on this data.
"""

import timeit

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skfairnn import FairNeighborSampler
from skfairnn.audit import fairness_score

FAIR_ENOUGH = 0.97


def microseconds(sampler, queries, y=None):
    """Return the median time to draw neighbors, in microseconds per query."""
    sampler.sample_neighbors(queries)  # The first call may compile, so do not time it.
    times = timeit.repeat(lambda: sampler.sample_neighbors(queries), number=1, repeat=3)
    return 1e6 * np.median(times) / len(queries)


def fastest_fair(results):
    """Return the index of the fastest setting that is fair enough."""
    is_fair = results["mean_test_fairness"] >= FAIR_ENOUGH
    if not is_fair.any():
        raise ValueError("No candidate is fair. Try more tables, or fewer hashes.")
    return np.argmin(np.where(is_fair, results["mean_test_time"], np.inf))


lsh_grid = {
    "n_hashes": [3, 6, 12],
    "n_tables": [3, 10, 30, 100],
    "strategy": ["exact_degree", "approx_degree", "bucket_uniform"],
}
search = GridSearchCV(
    FairNeighborSampler(radius=32, if_short="pad", random_state=0),
    [{"backend": ["auto"]}, lsh_grid],
    scoring={"fairness": fairness_score, "time": microseconds},
    refit=fastest_fair,
    cv=ShuffleSplit(3, test_size=300, random_state=0),
).fit(load_digits().data)
print(search.best_params_)

results = search.cv_results_
times = results["mean_test_time"]
scores = results["mean_test_fairness"]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for strategy, marker in zip(lsh_grid["strategy"], "os^", strict=True):
    has_strategy = [params.get("strategy") == strategy for params in results["params"]]
    ax.plot(times[has_strategy], scores[has_strategy], marker, label=strategy)
ax.plot(times[0], scores[0], "D", label='backend="auto"')
best = search.best_index_
circle_style = {"markersize": 16, "fillstyle": "none", "color": "black"}
ax.plot(times[best], scores[best], "o", label="the fastest fair setting", **circle_style)
ax.axhline(FAIR_ENOUGH, color="0.6", linestyle=":", label="fair enough")
ax.set(xlabel="Microseconds per query", ylabel="Fairness score", ylim=(0, 1.08))
ax.set_xlim(left=0)
ax.legend(loc="lower right")
plt.show()
