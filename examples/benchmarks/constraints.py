"""Matching, strata, rings and exclusions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from everyday import sampler
from harness import Row, Run, medians, traced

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


def _cohort(n: int, mean_stay: int, rng: Any) -> pd.DataFrame:
    entry = np.datetime64("2000-01-01", "s") + rng.integers(7300, size=n).astype("m8[D]")
    stay = rng.exponential(mean_stay, n).astype(int).astype("m8[D]")
    age, sex = _people(n, 45, rng)
    return pd.DataFrame(
        {"entry": entry, "exit": entry + stay, "age": age[:, 0], "sex": sex}
    )


def risk_sets(run: Run) -> None:
    def row(mean_stay: int, max_uses: int | None) -> Row:
        people = _cohort(5_000_000, mean_stay, np.random.default_rng(0))
        sex, stay = people.pop("sex"), np.timedelta64(mean_stay, "D")
        cases = people[:200_000].assign(entry=people.exit[:200_000])
        fits, draws = {}, {}
        for name, widths in {
            "two-sided": {"entry": stay, "exit": stay, "age": 3},
            "risk set": {"entry": (np.inf, 0), "exit": (0, np.inf), "age": 3},
        }.items():
            matcher = FairNeighborSampler(3, metric="caliper", if_short="pad")
            matcher.set_params(metric_params={"widths": widths})
            fits[f"{name} fit, s"] = partial(matcher.fit, people, strata=sex)
            draws[f"{name} draw, s"] = partial(
                matcher.sample_neighbors, cases, strata=sex[:200_000], max_uses=max_uses
            )
        times = medians(fits, 3) | medians(draws)
        ratio = times["risk set draw, s"] / times["two-sided draw, s"]
        job = {"mean days followed": mean_stay, "max_uses": max_uses}
        return job | times | {"ratio of draws": ratio}

    run.report("risk_sets", (row(*job) for job in [(1800, None), (1800, 1), (7, None)]))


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
    for radius in 0.54, 0.686:
        index = sampler(radius, metric="cosine").fit(glosses.X)
        halfway = [
            np.median(d) if len(d) else 0 for d in index.radius_neighbors(queries)[0]
        ]
        ring = {"min_radius": np.array(halfway), "exclude": index.kneighbors(queries)[1]}
        plain = partial(index.sample_neighbors, queries)
        yield f"glosses {radius}, a ring and ten excluded", plain, partial(plain, **ring)


def constrained(run: Run) -> None:
    def row(name: str, plain: Any, bound: Any) -> Row:
        cells: Row = {"job": name}
        for size, label in (1, "1 draw"), (10, "10 draws"):
            times = medians({call: partial(call, size) for call in (plain, bound)})
            cells[f"{label}, times the plain draw"] = times[bound] / times[plain]
        return cells

    run.report("constrained", (row(*job) for job in _constrained_calls(run)))
