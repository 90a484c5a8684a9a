"""Predictors to save, whose votes take every path."""

import numpy as np
from scipy import sparse

from skfairnn import FairKNNClassifier, FairKNNRegressor
from skfairnn.strategies._names import STRATEGIES

N_ROWS, N_QUERIES = 2400, 300


def measurements(width):
    """One decimal, so distances tie. Balls run from empty to a third of the rows."""
    rng, n = np.random.default_rng(width), N_ROWS + N_QUERIES
    cluster = rng.choice(4, n, p=[0.4, 0.3, 0.2, 0.1])
    spread = np.array([0.08, 0.15, 0.25, 0.7])[cluster, None]
    X = rng.normal(size=(4, width))[cluster] + spread * rng.normal(size=(n, width))
    return X.round(1) + 0.0


def item_sets():
    rng, n = np.random.default_rng(0), N_ROWS + N_QUERIES
    cluster = rng.choice(4, n, p=[0.4, 0.3, 0.2, 0.1])
    noise = rng.random((n, 80)) < np.array([0.01, 0.03, 0.05, 0.1])[cluster, None]
    return sparse.csr_matrix(((rng.random((4, 80)) < 0.1)[cluster] ^ noise) * 1.0)


def case(kind, X, cuts=(), n_rows=N_ROWS, removed=(), y=None, **parameters):
    if y is None:
        y = np.arange(N_ROWS) % (97 if kind is FairKNNClassifier else N_ROWS)
    defaults = {"n_neighbors": 5, "neighborhood_size": 200, "random_state": 0}
    model = kind(**defaults | parameters)
    for start, stop in zip([0, *cuts], [*cuts, n_rows], strict=True):
        model.partial_fit(X[start:stop], y[start:stop])
    return model.remove(list(removed))


def chosen_sizes():
    """Predictors that choose their voters, and the options that came with them."""
    X = measurements(4)
    vote, mean = FairKNNClassifier, FairKNNRegressor
    noisy = X[:N_ROWS, 0] + np.random.default_rng(0).normal(size=N_ROWS)
    classes = np.digitize(noisy, [0, 2])
    auto = {"n_neighbors": "auto", "neighborhood_size": "auto"}
    return {
        "auto": case(mean, X, y=noisy, **auto),
        "auto_grown": case(vote, X, [300, 700, 1500, 2390], y=classes, **auto),
        "auto_drawn": case(mean, X, n_neighbors="auto", neighborhood_size=700),
        "auto_radius": case(mean, X, n_neighbors="auto", radius=0.4),
        "all": case(mean, X, [2000], n_neighbors="all", radius=0.3, weights="distance"),
        "balanced": case(vote, X, y=classes, removed=range(99), class_weight="balanced"),
        "class_weight": case(vote, X, y=classes, class_weight={2: 9.0}, **auto),
        "outlier_label": case(vote, X, radius=0.2, outlier_label=5),
        "buffer": case(mean, X, range(2380, 2400), backend="tree", strategy="collect"),
    }


def bit_vectors():
    bits = item_sets().toarray() > 0
    packed = {"X": np.packbits(bits, axis=1), "metric_params": {"packed": True}}
    lsh = {"n_hashes": 5, "n_tables": 6, "recall": 0.5}
    mean = FairKNNRegressor
    return {
        "bits": case(mean, bits, [2100], metric="hamming"),
        "bits_jaccard": case(mean, bits, metric="jaccard", removed=range(300)),
        "bits_strategy": case(
            mean, bits, metric="jaccard", backend="bits", strategy="exact_degree"
        ),
        "packed": case(mean, metric="hamming", **packed),
        "packed_lsh": case(mean, metric="hamming", **packed, **lsh),
        "packed_minhash": case(mean, metric="jaccard", **packed, **lsh),
    }


def cases():
    narrow, wide, sets = measurements(4), measurements(20), item_sets()
    vote, mean = FairKNNClassifier, FairKNNRegressor
    lsh = {"n_hashes": 5, "n_tables": 6, "recall": 0.5}
    sided = {"widths": [(0.2, 0.5), (0, np.inf), (np.inf, 0), 0.3]}
    by_strategy = {
        f"lsh_{name}": case(mean, narrow, strategy=name, **lsh) for name in STRATEGIES
    }
    by_name = (
        by_strategy
        | chosen_sizes()
        | bit_vectors()
        | {
            "codes": case(mean, wide, backend="codes", metric="cosine"),
            "simhash": case(mean, wide, metric="cosine", **lsh),
            "bit_sampling": case(vote, sets, metric="hamming", **lsh),
            "walked": case(mean, narrow, n_neighbors=3, neighborhood_size=1500),
            "listed": case(mean, narrow, n_neighbors=3, neighborhood_size=10),
            "removed": case(mean, narrow, [2100, 2350], removed=range(1, 2300, 3)),
            "removed_wide": case(mean, wide, backend="sieve", removed=range(900)),
            "removed_small": case(vote, narrow, n_rows=600, removed=range(200)),
            "sided": case(
                mean, narrow, metric="caliper", metric_params=sided, if_short="pad"
            ),
            "sieve": case(mean, wide, backend="sieve"),
            "sieve_manhattan": case(vote, narrow.astype("f4"), backend="sieve", p=1),
            "sieve_cosine": case(mean, narrow, [2000], backend="sieve", metric="cosine"),
            "sketch": case(mean, narrow, backend="sketch", metric="cosine"),
            "inverted": case(mean, sets, backend="inverted", metric="jaccard"),
            "inverted_cosine": case(vote, sets, backend="inverted", metric="cosine"),
            "brute": case(mean, wide, backend="brute", weights="distance"),
            "brute_parts": case(vote, narrow, [2000, 2350], backend="brute"),
            "brute_sparse": case(mean, sets, backend="brute", metric="manhattan"),
            "brute_adaptive": case(mean, narrow, backend="brute", radius="adaptive"),
            "filter": case(mean, narrow, backend="filter", metric="inner_product"),
            "pstable": case(mean, narrow, **lsh),
            "minhash": case(vote, sets, metric="jaccard", **lsh),
            "approx_degree": case(mean, narrow, strategy="approx_degree", **lsh),
            "perturbation": case(mean, narrow, strategy="rank_perturbation", **lsh),
            "rotated": case(mean, wide, backend="rotated", metric="cosine", recall=0.9),
            "named_strategy": case(mean, narrow, backend="tree", strategy="exact_degree"),
            "tree": case(mean, narrow, [2100, 2350]),
            "small": case(mean, narrow, n_rows=600, neighborhood_size=40),
            "chebyshev": case(mean, narrow, metric="chebyshev"),
            "minkowski": case(vote, narrow, p=3),
            "haversine": case(mean, narrow[:, :2] / 4, metric="haversine"),
            "correlation": case(mean, narrow + np.arange(4) * 9, metric="correlation"),
        }
    )
    return by_name.items()
