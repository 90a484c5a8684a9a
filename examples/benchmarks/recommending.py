"""How evenly "more like this" shows the items, and how well it guesses what is liked."""

from typing import Any

import numpy as np
from everyday_data import r_table
from harness import Row, Run
from scipy import sparse

from skfairnn import FairNeighborSampler

MIN_RATINGS = 20
MIN_LIKED_RATING = 4
HELD_OUT_FRACTION = 0.2
N_VISITS = 20


def _gini(counts: Any) -> float:
    """Return 0 if all the counts are equal, and nearly 1 if one has everything."""
    ranks = np.arange(1, len(counts) + 1)
    return (2 * ranks - len(counts) - 1) @ np.sort(counts) / (len(counts) * counts.sum())


def _ratings() -> tuple[Any, Any]:
    """Return the known and the held-out ratings, as arrays of users by films."""
    ratings = r_table("dslabs", "movielens")
    ratings = ratings[ratings.groupby("movieId").rating.transform("size") >= MIN_RATINGS]
    table = ratings.pivot(index="userId", columns="movieId", values="rating")
    table = table.fillna(0).to_numpy()
    is_held_out = np.random.default_rng(0).random(table.shape) < HELD_OUT_FRACTION
    known = table * ~is_held_out
    likes_any = (known >= MIN_LIKED_RATING).any(axis=1)
    return known[likes_any], (table * is_held_out)[likes_any]


def exposure(run: Run) -> None:
    """Let each user open a film that they liked, and show five unseen films like it."""
    known, held_out = _ratings()
    films = known.T
    seen = sparse.csr_array(known > 0)
    sampler = FairNeighborSampler(metric="cosine", random_state=0).fit(films)

    def row(name: str, recommend: Any) -> Row:
        rng = np.random.default_rng(0)
        n_shown = np.zeros(len(films))
        hit_rates = []
        for _ in range(N_VISITS):
            opened = (rng.random(known.shape) * (known >= MIN_LIKED_RATING)).argmax(
                axis=1
            )
            _, shown = recommend(films[opened], n_shown)
            np.add.at(n_shown, shown, 1)
            ratings = np.take_along_axis(held_out, shown, axis=1)
            hit_rates.append(np.mean(ratings >= MIN_LIKED_RATING))
        return {
            "shown": name,
            "Gini of exposure": f"{_gini(n_shown):.2f}",
            "films never shown": f"{np.mean(n_shown == 0):.1%}",
            "liked later": f"{np.mean(hit_rates):.1%}",
        }

    recipes = {
        "the nearest": lambda X, _: sampler.kneighbors(X, exclude=seen),
        "a fair draw": lambda X, _: sampler.sample_neighbors(X, exclude=seen),
        "a draw that favors the less shown": lambda X, n_shown: sampler.sample_neighbors(
            X, exclude=seen, weights=1 / (1 + n_shown) ** 2
        ),
    }
    run.report("exposure", (row(*item) for item in recipes.items()))
