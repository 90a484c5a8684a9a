"""Reproduce section 7 of the paper. Without arguments, every section runs in turn."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Row, Run, per_query
from matplotlib.figure import Figure
from paper_data import Setup, setups

from skfairnn import FairNeighborSampler
from skfairnn.audit import audit_fairness, density_ratio
from skfairnn.backends import MinHashLSH
from skfairnn.strategies import ApproxDegree

#: The five that the paper plots come first.
STRATEGIES: dict[str, Any] = {
    "bucket_uniform": "bucket_uniform",
    "bucket_weighted": "bucket_weighted",
    "ApproxDegree(epsilon=None)": ApproxDegree(None),
    "exact_degree": "exact_degree",
    "rank_perturbation": "rank_perturbation",
    "ApproxDegree(epsilon=0.01)": ApproxDegree(0.01),
    "estimated_degree": "estimated_degree",
    "rank_segment": "rank_segment",
    "collect": "collect",
}
PLOTTED = list(STRATEGIES)[:5]


def _audit(setup: Setup, strategy: str, **changes: Any) -> Any:
    """Ten independent draws a query: with one, hashing would take hours."""
    sampler = setup.fit(0, strategy=STRATEGIES[strategy], n_neighbors=10, **changes)
    return audit_fairness(sampler, setup.queries, random_state=0, replace=True)


def uniformity(run: Run, data: list[Setup]) -> None:
    """The mean over the queries."""
    rows: dict[str, Row] = {
        name: {"strategy": name} for name in [*STRATEGIES, "never reached"]
    }
    for setup, strategy in itertools.product(data, STRATEGIES):
        report = _audit(setup, strategy)
        reachable, true, recall = (
            np.nanmean(getattr(report, name))
            for name in ("tvd_reachable", "tvd", "recall")
        )
        rows[strategy][setup.name] = f"{reachable:.3f} / {true:.3f}"
        rows["never reached"][setup.name] = f"{1 - recall:.0%}"
    run.report("paper_uniformity", rows.values())


def sweeps(run: Run, data: list[Setup]) -> None:
    figure, rows = Figure((9, 2.8 * len(data)), layout="constrained"), []
    for setup, axes in zip(
        data, figure.subplots(len(data), 2, sharey=True, squeeze=False), strict=True
    ):
        k = setup.parameters["n_hashes"]
        grids = {"n_hashes": [k - 6, k - 4, k - 2, k], "n_tables": [100, 150, 200, 300]}
        for ax, (name, values) in zip(axes, grids.items(), strict=True):
            for strategy, marker in zip(PLOTTED, "os^Dx", strict=True):
                reports = [_audit(setup, strategy, **{name: value}) for value in values]
                means = [float(np.nanmean(report.tvd_reachable)) for report in reports]
                ax.plot(values, means, marker=marker, label=strategy)
                cells = " ".join(
                    f"{v}: {mean:.2f}" for v, mean in zip(values, means, strict=True)
                )
                rows.append(
                    {
                        "data": setup.name,
                        "strategy": strategy,
                        "varying": name,
                        "distance": cells,
                    }
                )
            ax.set(title=setup.name, xlabel=name, xticks=values)
        axes[0].set(ylabel="Distance from uniform", ylim=(0, 0.5))
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside right upper", frameon=False
    )
    run.report("paper_sweeps", rows)
    run.save("paper_sweeps", figure)


def bias(run: Run, data: list[Setup]) -> None:
    """Draws on Last.fm relative to a fair share, by similarity."""

    def row(strategy: str) -> Row:
        report = _audit(data[0], strategy)
        tenths = np.floor(10 * (1 - report.distance) + 1e-9).clip(max=5)
        means = {
            f"from {t / 10}": report.frequency[tenths == t].mean()
            for t in np.unique(tenths)
        }
        return {"strategy": strategy, **means}

    run.report("paper_bias", map(row, PLOTTED))


def ratios(run: Run, data: list[Setup]) -> None:
    def rows(setup: Setup) -> Iterator[Row]:
        sampler = setup.fit(n_tables=1)
        for radius, wider in setup.rings.items():
            each = [
                density_ratio(sampler, setup.queries, r / radius, radius=radius)
                for r in wider
            ]
            yield {
                "data": setup.name,
                "radius": radius,
                "wider radii": " / ".join(f"{r:.4g}" for r in wider),
                "median ratios": " / ".join(
                    f"{np.nanmedian(ratio):.1f}" for ratio in each
                ),
            }

    run.report("paper_ratios", (row for setup in data for row in rows(setup)))


def times(run: Run, data: list[Setup]) -> None:
    """One thread and single draws: each is a query of its own, and is hashed anew."""
    strategies = {**STRATEGIES, "rank": "rank"}

    def column(setup: Setup, n_tables: int) -> dict[str, float]:
        settings = {"n_tables": n_tables, "n_neighbors": 1, "n_jobs": 1}
        draws = {
            name: setup.fit(strategy=strategy, **settings).sample_neighbors
            for name, strategy in strategies.items()
        }
        ten_times = np.repeat(np.arange(setup.queries.shape[0]), 10)
        return per_query(draws, setup.queries[ten_times])

    columns = {f"{s.name}, L={n}": column(s, n) for s in data for n in (100, 300)}
    rows = (
        {"strategy": name} | {title: own[name] for title, own in columns.items()}
        for name in strategies
    )
    run.report("paper_times", rows)


def counterexample(run: Run, data: list[Setup]) -> None:
    """Section 7.4: Y is closer than X, but is hidden by a crowd of its own subsets."""
    named = {"X": range(15, 30), "Y": range(18), "Z": range(27)}
    crowd = [
        items for n in (15, 16, 17) for items in itertools.combinations(range(18), n)
    ]
    X = np.array([np.isin(np.arange(30), items) for items in [*named.values(), *crowd]])
    sampler = FairNeighborSampler(
        100, radius=0.1, approx_factor=5, metric="jaccard", n_hashes=5, n_tables=3
    ).set_params(backend=MinHashLSH(n_bits=1), strategy="collect", if_short="pad")
    draws = [
        sampler.set_params(random_state=seed)
        .fit(X)
        .sample_neighbors([[1] * 30], replace=True)[1]
        for seed in range(10_000)
    ]
    rows = (
        {
            "set": name,
            "similarity": len(items) / 30,
            "drawn": f"{np.mean(np.equal(draws, i)):.2%}",
        }
        for i, (name, items) in enumerate(named.items())
    )
    run.report("paper_counterexample", rows)


SECTIONS = {
    each.__name__: each
    for each in (uniformity, sweeps, bias, ratios, times, counterexample)
}

if __name__ == "__main__":
    run = Run(
        __doc__, SECTIONS, ["lastfm", "fashion", "movielens", "mnist", "sift", "glove"]
    )
    data = list(setups(run))
    for section in run.sections:
        SECTIONS[section](run, data)
