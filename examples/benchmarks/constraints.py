"""Matching, strata, rings, exclusions and weights."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from everyday import sampler
from everyday_data import r_table
from harness import Row, Run, medians, traced
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from skfairnn import FairNeighborSampler

#: Cases, controls, and the mean age of the cases. That of the controls is 45.
STUDIES = [
    (400_000, 5_600_000, 45),
    (400_000, 5_600_000, 70),
    (400_000, 300_000, 45),
    (5_600_000, 400_000, 45),
]


def _people(n: int, mean_age: float, rng: Any) -> tuple[Any, Any]:
    ages = rng.normal(mean_age, 15, (n, 1)).clip(0, 100).round()
    return ages, rng.integers(2, size=n)


def matching(run: Run) -> None:
    def row(n_cases: int, n_controls: int, mean_age: int) -> Row:
        rng = np.random.default_rng(0)
        cases, controls = _people(n_cases, mean_age, rng), _people(n_controls, 45, rng)

        def match(max_uses: int | None) -> Any:
            matcher = FairNeighborSampler(3, radius=1, metric="caliper", if_short="pad")
            matcher.set_params(metric_params={"widths": [3]})
            matcher.fit(controls[0], strata=controls[1])
            return matcher.sample_neighbors(cases[0], strata=cases[1], max_uses=max_uses)[
                1
            ]

        free, once = medians(
            {limit: partial(match, limit) for limit in (None, 1)}
        ).values()
        return {
            "cases": n_cases,
            "their mean age": mean_age,
            "controls": n_controls,
            "pairs": int(np.sum(match(1) >= 0)),
            "no limit, s": free,
            "each once, s": once,
            "ratio": once / free,
            "peak, MB": traced(partial(match, 1))[1],
        }

    run.report("matching", (row(*study) for study in STUDIES))


def matched_effect(run: Run) -> None:
    """The effect of job training on earnings, by 100 matchings on a propensity score."""
    trial = r_table("causaldata", "nsw_mixtape")
    people = pd.concat([trial[trial.treat == 1], r_table("causaldata", "cps_mixtape")])
    is_case = people.treat.to_numpy() == 1
    earnings = people.re78.to_numpy(float)
    covariates = scale(people.drop(columns=["data_id", "treat", "re78"]).astype(float))
    logit = LogisticRegression().fit(covariates, is_case).decision_function(covariates)
    cases = logit[is_case, None]
    caliper = 0.2 * logit.std()

    def favor_close(distance: Any) -> Any:
        return np.exp(-10 * distance / caliper)

    def row(name: str, radius: float, weights: Any) -> Row:
        matcher = FairNeighborSampler(1, radius=radius, if_short="nearest")
        matcher.fit(logit[~is_case, None])
        match = partial(matcher.sample_neighbors, cases, max_uses=1, weights=weights)
        controls = np.array([match(random_state=seed)[1][:, 0] for seed in range(100)])
        effects = earnings[is_case].mean() - earnings[~is_case][controls].mean(axis=1)
        control_means = covariates[~is_case][controls].mean(axis=(0, 1))
        imbalance = abs(covariates[is_case].mean(axis=0) - control_means).max()
        return {
            "controls": name,
            "mean effect, $": effects.mean(),
            "standard deviation over seeds, $": effects.std(ddof=1),
            "largest imbalance": f"{imbalance:.2f}",
        }

    recipes = [
        ("the nearest", 0, None),
        ("at random within the caliper", caliper, None),
        ("the same, favoring close ones", caliper, favor_close),
    ]
    run.report("matched_effect", (row(*recipe) for recipe in recipes))


def _constrained_calls(run: Run) -> Iterator[tuple[str, Any, Any]]:
    """A name, the plain draw, and the constrained one."""
    rng, cloud = np.random.default_rng(0), run.load("cloud")
    plain = partial(sampler(0.0771).fit(cloud.X).sample_neighbors, cloud.queries)
    both = np.vstack([cloud.X, cloud.queries])
    for name, labels in {
        "at random": rng.integers(1000, size=len(both)),
        "by height": both[:, 1].argsort().argsort() * 1000 // len(both),
    }.items():
        own, asked = np.split(labels, [len(cloud.X)])
        draw = sampler(0.0771).fit(cloud.X, strata=own).sample_neighbors
        yield (
            f"cloud, 1,000 strata {name}",
            plain,
            partial(draw, cloud.queries, strata=asked),
        )

    glosses = run.load("glosses")
    queries = glosses.queries[:2000]
    index = sampler(0.686, metric="cosine").fit(glosses.X, labels=glosses.y)
    plain = partial(index.sample_neighbors, queries)
    distances, _ = index.radius_neighbors(queries)
    halfway = np.array([np.median(each) if len(each) else 0 for each in distances])
    _, nearest = index.kneighbors(queries)
    for name, argument in {
        "min_radius": {"min_radius": halfway},
        "exclude": {"exclude": nearest},
        "exclude_labels": {"exclude_labels": glosses.query_labels[:2000]},
        "weights": {"weights": rng.lognormal(0, 2, len(glosses.X))},
    }.items():
        yield f"glosses, {name}", plain, partial(plain, **argument)


def constrained(run: Run) -> None:
    def row(name: str, plain: Any, bound: Any) -> Row:
        cells: Row = {"job": name}
        for size, label in (1, "1 draw"), (10, "10 draws"):
            times = medians({call: partial(call, size) for call in (plain, bound)})
            cells[f"{label}, times the plain draw"] = times[bound] / times[plain]
        return cells

    run.report("constrained", (row(*job) for job in _constrained_calls(run)))
