"""The paper's path: every strategy on LSH."""

from functools import partial

from harness import Run, medians
from jobs import SIZES, Job, job

STRATEGIES = [
    *["exact_degree", "collect", "rank_segment", "approx_degree", "estimated_degree"],
    *["rank", "rank_perturbation", "bucket_uniform", "bucket_weighted"],
]
N_QUERIES = 1000


def _speedups(each: Job) -> tuple[str, dict[str, str]]:
    """A title for the job, and each strategy's speedups."""
    queries = each.queries[:N_QUERIES]
    calls = {"listing": partial(each.baseline(), queries, 1)}
    for strategy in STRATEGIES:
        sampler = each.sampler(backend="lsh", strategy=strategy).fit(each.X)
        for size in SIZES:
            calls[strategy, size] = partial(sampler.sample_neighbors, queries, size)
    times = medians(calls)
    title = f"{each.name}, k={sampler.n_hashes_}, L={sampler.n_tables_}"
    return title, {
        strategy: " / ".join(
            f"{times['listing'] / times[strategy, n]:.1f}" for n in SIZES
        )
        for strategy in STRATEGIES
    }


def strategies(run: Run) -> None:
    radii = {"fashion": 1224, "glosses": 0.54, "trigrams": 0.8}
    columns = dict(_speedups(job(run, *item)) for item in radii.items())
    rows = (
        {"strategy": name} | {title: cells[name] for title, cells in columns.items()}
        for name in STRATEGIES
    )
    run.report("lsh_strategies", rows)
