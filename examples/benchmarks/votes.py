"""What a vote costs as its neighborhood grows."""

from functools import partial

import numpy as np
from harness import Row, Run, medians
from sklearn.neighbors import RadiusNeighborsClassifier

from skfairnn import FairKNNClassifier

N_VOTERS, N_CLASSES = 25, 7
#: The peer lists whole balls, so it gets fewer queries.
N_QUERIES, N_PEER_QUERIES = 2000, 100


def _rows(run: Run, name: str) -> list[Row]:
    data = run.load(name)
    X, queries, y = data.X, data.queries[:N_QUERIES], np.arange(len(data.X)) % N_CLASSES
    sizes, calls = [1000, 10_000, 100_000, len(X) // 3], {}
    for size in sizes:
        ours = FairKNNClassifier(N_VOTERS, neighborhood_size=size, metric=data.metric)
        ours.set_params(random_state=0).fit(X, y)
        peer = RadiusNeighborsClassifier(ours.radius_, metric=data.metric, n_jobs=-1)
        peer.set_params(outlier_label=0).fit(X, y)
        calls[size, "ours"] = partial(ours.predict, queries)
        calls[size, "peer"] = partial(peer.predict, queries[:N_PEER_QUERIES])
    times = medians(calls)
    return [
        {
            "data": name,
            "neighborhood_size": size,
            "skfairnn, µs": 1e6 * times[size, "ours"] / N_QUERIES,
            "times the cost at 1,000": times[size, "ours"] / times[sizes[0], "ours"],
            "scikit-learn, µs": 1e6 * times[size, "peer"] / N_PEER_QUERIES,
        }
        for size in sizes
    ]


def vote_costs(run: Run) -> None:
    names = "cloud", "flights", "patches"
    run.report("votes", (row for name in names for row in _rows(run, name)))
