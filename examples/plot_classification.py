"""
Classifying by random neighbors
===============================

A vote among 25 random rows of a neighborhood stands in for a vote among all of them. It
is nearly as accurate among 50 rows, and clearly less so among thousands with mixed
labels. Exact k-NN slows down as the neighborhood grows; sampling hardly does, because
neighbors get easier to hit.
"""

import time

import matplotlib.pyplot as plt
from sklearn.datasets import make_classification
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from skfairnn import FairKNNClassifier

data = make_classification(
    41_000, 60, n_informative=6, n_redundant=54, n_classes=4, flip_y=0.2, random_state=0
)
X, queries, y, labels = train_test_split(*data, test_size=1000, random_state=0)
sizes = [50, 200, 800, 3200]
models = {
    "KNeighborsClassifier: all vote": [KNeighborsClassifier(size) for size in sizes],
    "FairKNNClassifier: 25 vote": [
        FairKNNClassifier(25, neighborhood_size=size, random_state=0) for size in sizes
    ],
}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, series in models.items():
    scores, times = [], []
    for model in series:
        scores.append(model.fit(X, y).score(queries, labels))
        start = time.perf_counter()
        model.predict(queries)
        times.append(1e6 * (time.perf_counter() - start) / len(queries))
    left.semilogx(sizes, scores, "o-", label=name)
    right.loglog(sizes, times, "o-")
left.set(xlabel="Rows in the neighborhood", ylabel="Accuracy", ylim=(0.25, 0.85))
right.set(xlabel="Rows in the neighborhood", ylabel="Microseconds a query")
left.legend()
plt.show()
