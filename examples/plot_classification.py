"""
Classifying by random neighbors
===============================

``FairKNNClassifier`` lets 25 random rows of a neighborhood vote, while k-NN lets all
the rows vote. With a neighborhood of 50 rows, the two are almost equally accurate. With
thousands of rows of mixed classes, the 25 voters are clearly less accurate.

Exact k-NN gets slower as the neighborhood grows. The time for sampling changes little,
because random neighbors are easier to find in a large neighborhood.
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
X_train, X_test, y_train, y_test = train_test_split(*data, test_size=1000, random_state=0)
sizes = [50, 200, 800, 3200]
models = {
    "KNeighborsClassifier: all vote": [KNeighborsClassifier(size) for size in sizes],
    "FairKNNClassifier: 25 vote": [
        FairKNNClassifier(25, neighborhood_size=size, random_state=0) for size in sizes
    ],
}

_, (accuracy_ax, time_ax) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, models_by_size in models.items():
    scores = []
    times = []
    for model in models_by_size:
        scores.append(model.fit(X_train, y_train).score(X_test, y_test))
        start = time.perf_counter()
        model.predict(X_test)
        times.append(1e6 * (time.perf_counter() - start) / len(X_test))
    accuracy_ax.semilogx(sizes, scores, "o-", label=name)
    time_ax.loglog(sizes, times, "o-")
accuracy_ax.set(xlabel="Rows in the neighborhood", ylabel="Accuracy", ylim=(0.25, 0.85))
time_ax.set(xlabel="Rows in the neighborhood", ylabel="Microseconds per query")
accuracy_ax.legend()
plt.show()
