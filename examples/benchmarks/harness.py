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


def _timed(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_time(function: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of ``repeats`` runs, or of as many as fit in one to three seconds."""
    time.sleep(0.3)  # lets another library's idle threads stop spinning
    times: list[float] = []
    while not times or (repeats > 1 and sum(times) < (3 if len(times) < repeats else 1)):
        times.append(_timed(function))
    return min(times)


def race(
    calls: dict[Any, Callable[[], Any]], patience: float = 1.0, pause: float = 0.0
) -> dict[Any, float]:
    """The best time of each. They take turns, so that a drift in speed hits all alike.

    Each has two turns, and up to seven while it has taken less than ``patience``. A turn
    begins with a pause, and repeats the call for as long: waking a core takes time too.
    """
    best, spent = dict.fromkeys(calls, math.inf), dict.fromkeys(calls, 0.0)
    for turn in range(7):
        for name, call in calls.items():
            if turn < 2 or spent[name] < patience:
                time.sleep(pause)
                times = [_timed(call)]
                while sum(times) < pause:
                    times.append(_timed(call))
                best[name] = min(best[name], *times)
                spent[name] = spent[name] + sum(times)
    return best


def medians(calls: dict[Any, Callable[[], Any]], turns: int = 5) -> dict[Any, float]:
    """The median seconds of each, after a first call. They take turns, as in `race`."""
    times: dict[Any, list[float]] = {name: [] for name in calls}
    for _ in range(1 + turns):
        for name, call in calls.items():
            time.sleep(0.2)  # lets another library's idle threads stop spinning
            times[name].append(_timed(call))
    return {name: statistics.median(own[1:]) for name, own in times.items()}


def per_query(function: Callable[[Any], Any], queries: Any, repeats: int = 3) -> float:
    """Microseconds for each query, once everything is compiled."""
    function(queries[:40])
    return 1e6 * best_time(lambda: function(queries), repeats) / queries.shape[0]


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
