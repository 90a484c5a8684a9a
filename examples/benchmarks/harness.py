"""Timing, measuring memory, and reporting: what the benchmark scripts share."""

import argparse
import csv
import functools
import math
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import everyday_data
from workloads import LOADERS, Workload

Row = dict[str, Any]


def timed(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(
    calls: dict[Any, Callable[[], Any]], turns: int = 5, pause: float = 0.1
) -> dict[Any, float]:
    """The median seconds of each. They take turns, so a drift in speed hits all alike.

    A first call does not count. A turn begins with a pause, in which other libraries'
    idle threads stop spinning, and repeats the call for as long: waking takes time too.
    """
    times: dict[Any, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()
    for _ in range(turns):
        for name, call in calls.items():
            time.sleep(pause)
            own = [timed(call)]
            while sum(own) < pause:
                own.append(timed(call))
            times[name].append(statistics.median(own))
    return {name: statistics.median(own) for name, own in times.items()}


def per_query(
    functions: dict[Any, Callable[[Any], Any]], queries: Any, turns: int = 5
) -> dict[Any, float]:
    """As `medians`, in microseconds for each query."""
    calls = {name: functools.partial(each, queries) for name, each in functions.items()}
    seconds = medians(calls, turns)
    return {name: 1e6 * own / queries.shape[0] for name, own in seconds.items()}


def traced(function: Callable[[], Any]) -> tuple[float, float]:
    """The megabytes that the result holds, and the most held on the way."""
    tracemalloc.start()
    result = function()  # noqa: F841  (must be alive when memory is read)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / 1e6, peak / 1e6


def _text(value: Any) -> str:
    """Floats to three significant digits."""
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if not math.isfinite(value):
        return "-"
    return f"{float(f'{value:.3g}'):,g}" if abs(value) < 1e5 else f"{value:,.0f}"


class Run:
    """The command line of a benchmark script: where data is, and where results go."""

    def __init__(
        self, description: str, sections: Iterable[str], paths: Iterable[str]
    ) -> None:
        sections = list(sections)
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
        parser.add_argument("--output", type=Path, help="a folder for tables and plots")
        for name in paths:
            parser.add_argument(
                f"--{name}", type=Path, metavar="PATH", help="a local copy"
            )
        self.options = parser.parse_args()
        if unknown := set(self.options.sections) - set(sections):
            parser.error(f"unknown sections {sorted(unknown)}; choose from {sections}")
        self.sections = self.options.sections or sections
        self.load = functools.cache(self._load)
        if self.options.output:
            self.options.output.mkdir(parents=True, exist_ok=True)

    def _load(self, name: str) -> Workload:
        source = {"patches": "fashion"} | dict.fromkeys(
            ["glosses", "trigrams", "tfidf"], "wordnet"
        )
        if name in everyday_data.LOADERS:
            return everyday_data.LOADERS[name]()
        return LOADERS[name](getattr(self.options, source.get(name, name)))

    def report(self, name: str, rows: Iterable[Row]) -> list[Row]:
        """Print a table, and save it if there is an output folder."""
        rows = list(rows)
        columns = list(dict.fromkeys(column for row in rows for column in row))
        lines = [
            columns,
            *([_text(row.get(column, "")) for column in columns] for row in rows),
        ]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        print(f"\n{name}")
        for line in lines:
            print("  ".join(map(str.ljust, line, widths)).rstrip(), flush=True)
        if self.options.output:
            with (self.options.output / f"{name}.csv").open(
                "w", encoding="utf-8"
            ) as file:
                csv.writer(file, lineterminator="\n").writerows(lines)
        return rows

    def save(self, name: str, figure: Any) -> None:
        if self.options.output:
            figure.savefig(self.options.output / f"{name}.png", dpi=110)
