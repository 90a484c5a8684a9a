"""
Searching over k, L and the strategy
====================================

LSH's k (``n_hashes``), its L (``n_tables``) and the strategy are ordinary
hyperparameters. A search can score anything: here, how far the draws are from uniform
over the true ball. Too few tables leave neighbors out of reach whatever the strategy,
and the biased baseline stays biased with any number of them.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skfairnn import FairNeighborSampler
from skfairnn.audit import audit_fairness


def uniformity(sampler, queries):
    return -np.nanmean(audit_fairness(sampler, queries, random_state=0).tvd)


grid = {
    "n_hashes": [6, 12],
    "n_tables": [3, 10, 30, 100],
    "strategy": ["bucket_uniform", "exact_degree"],
}
search = GridSearchCV(
    FairNeighborSampler(radius=32, random_state=0),
    grid,
    scoring=uniformity,
    cv=ShuffleSplit(2, test_size=30, random_state=0),
).fit(load_digits().data)
print(search.best_params_)

distances = -search.cv_results_["mean_test_score"].reshape(2, 4, 2)
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for i, k in enumerate(grid["n_hashes"]):
    for j, strategy in enumerate(grid["strategy"]):
        style = f"C{j}o{['-', '--'][i]}"
        ax.semilogx(
            grid["n_tables"], distances[i, :, j], style, label=f"{strategy}, k={k}"
        )
ax.axhline(0.04, color="0.6", linestyle=":", label="a perfect sampler")
ax.set_xticks(grid["n_tables"], grid["n_tables"])
ax.set(xlabel="Tables (L)", ylabel="Distance from uniform", ylim=(0, None))
ax.legend()
plt.show()
