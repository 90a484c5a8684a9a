"""
Mining hard negatives in a training loop
========================================

A hard negative is a wrong answer that is similar to the query. This example learns a
linear embedding of digit images in four dimensions, where images of the same digit
should be close together. In every epoch, two worker processes draw a new hard negative
for each image, which is a nearby image of another digit. For comparison, the same model
is also trained on negatives drawn from all images of other digits.
"""

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from skfairnn import FairNeighborSampler

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y, random_state=0)
batches = np.array_split(np.arange(len(X_train)), 12)


def mine(miner, anchors, labels, epoch, batch_number):
    """Draw one negative for each anchor. This runs in a worker process."""
    # Each worker has its own copy of the miner. A different random state for each call
    # keeps the copies from making the same draws, and makes the run reproducible.
    rng = np.random.default_rng([epoch, batch_number])
    negatives = miner.sample_neighbors(
        anchors, return_distance=False, exclude_labels=labels, random_state=rng
    )
    return negatives[:, 0]


def triplet_gradient(projection, anchors, positives, negatives):
    """Return the gradient of the mean triplet loss, with a margin of 1."""
    to_positive = anchors - positives
    to_negative = anchors - negatives
    positive_offset = to_positive @ projection
    negative_offset = to_negative @ projection
    # Only the triplets that violate the margin contribute to the loss.
    is_active = (positive_offset**2).sum(axis=1) + 1 > (negative_offset**2).sum(axis=1)
    pull = to_positive[is_active].T @ positive_offset[is_active]
    push = to_negative[is_active].T @ negative_offset[is_active]
    return 2 * (pull - push) / len(anchors)


def train(neighborhood_size, workers, n_epochs=20):
    """Train the embedding, and return the test accuracy after each epoch.

    Negatives are drawn from the ``neighborhood_size`` nearest images of other digits.
    """
    projection = np.random.default_rng(0).normal(scale=0.1, size=(64, 4))
    # A positive is any other image of the same digit.
    same_digit = FairNeighborSampler(1, radius=np.inf, random_state=0)
    same_digit.fit(X_train, strata=y_train)

    accuracies = []
    for epoch in range(n_epochs):
        # The embedding has changed, so fit a new miner. Each image gets its own radius,
        # which holds the nearest images of other digits.
        embedded = X_train @ projection
        miner = FairNeighborSampler(
            1, radius="adaptive", neighborhood_size=neighborhood_size
        )
        miner.fit(embedded, labels=y_train)
        negatives_by_batch = workers(
            delayed(mine)(miner, embedded[batch], y_train[batch], epoch, batch_number)
            for batch_number, batch in enumerate(batches)
        )

        positives = same_digit.sample_neighbors(return_distance=False)[:, 0]
        for batch, negatives in zip(batches, negatives_by_batch, strict=True):
            triplets = X_train[batch], X_train[positives[batch]], X_train[negatives]
            projection -= 0.1 * triplet_gradient(projection, *triplets)

        classifier = KNeighborsClassifier().fit(X_train @ projection, y_train)
        accuracies.append(classifier.score(X_test @ projection, y_test))
    return accuracies


_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
with Parallel(n_jobs=2) as workers:
    for name, size in {"Among the 200 nearest": 200, "Among all": len(X_train)}.items():
        ax.plot(range(1, 21), train(size, workers), label=name)
ax.set(xlabel="Epoch", ylabel="Held-out accuracy of k-NN", xticks=[1, 5, 10, 15, 20])
ax.legend(title="Negatives")
plt.show()
