"""Predictive mean matching by chained equations (Little 1988; van Buuren 2018).

Gaps start from random donors. A sweep regresses each column on the others, and gives each
of its gaps the cell of a donor whose prediction is near. The fit keeps the last sweep's
models. New rows are swept under those, so no row's result depends on another's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._compiled.random import derive, mix, subseed, unit
from ..._tables.column import Column
from ..._utils.arrays import finite_products, occurrences
from ..._utils.threads import Workers
from ..._utils.typing import Array
from .features import Chooser, Features
from .regression import Equation, Model
from .variables import Variable

_FIT, _KEYS = range(2)
#: The rows with gaps that one thread sweeps at a time.
_BLOCK_ROWS = 2**15


def _cells(variables: Sequence[Variable], columns: Sequence[Column]) -> Array:
    cells = np.empty((len(columns), len(columns[0])))
    for own, variable, column in zip(cells, variables, columns, strict=True):
        own[:] = variable.cells(column)
    return cells


@dataclass(frozen=True)
class Chain:
    """For columns that each have some value."""

    variables: tuple[Variable, ...]
    models: tuple[Model, ...]
    #: Of the training rows, as columns by rows.
    cells: Array
    n_sweeps: int
    seed: int

    @classmethod
    @finite_products()
    def fit(
        cls,
        columns: Sequence[Column],
        size: int,
        n_sweeps: int,
        sample_posterior: bool,
        seed: int,
    ) -> "Chain":
        rng = np.random.default_rng(subseed(seed, _FIT))
        variables = tuple(map(Variable.of, columns))
        cells, known = _cells(variables, columns), ~np.array([c.gaps for c in columns])
        with_gaps = [j for j, column in enumerate(columns) if column.gaps.any()]
        for j in with_gaps:
            gaps = columns[j].gaps
            cells[j][gaps] = rng.choice(cells[j][known[j]], np.count_nonzero(gaps))

        chooser, models = Chooser(Features.of(variables, cells), cells, known), {}
        equations = [
            Equation(chooser, j, size, sample_posterior) for j in range(len(cells))
        ]
        # The others come last, and only because new rows can have gaps in them.
        others = sorted(set(range(len(cells))) - set(with_gaps))
        for j in with_gaps * n_sweeps + others:
            models[j], donors = equations[j].fit(cells, rng)
            cells[j][columns[j].gaps] = cells[j][donors]
        in_order = tuple(models[j] for j in range(len(cells)))
        return cls(variables, in_order, cells, n_sweeps, seed)

    def _keys(self, columns: Sequence[Column], rows: Array) -> Array:
        """A function of each row's values, and of how many equal rows came before it."""
        keys = np.full(len(rows), subseed(self.seed, _KEYS), np.uint64)
        for variable, column in zip(self.variables, columns, strict=True):
            keys = mix(keys + variable.bits(column)[rows])
        return derive(keys, occurrences(keys))

    @finite_products()
    def _sweep(self, cells: Array, gaps: Array, keys: Array) -> dict[int, Array]:
        """For each column with gaps, their donors."""
        turns = np.arange(1 + self.n_sweeps)[:, None]
        takers = {j: np.flatnonzero(own) for j, own in enumerate(gaps) if own.any()}
        uniforms = {
            j: unit(derive(derive(keys[rows], j), turns)) for j, rows in takers.items()
        }
        donors = {}
        for turn in range(len(turns)):
            for j, rows in takers.items():
                model = self.models[j]
                if turn == 0:
                    everyone = model.donors.rows
                    donors[j] = everyone[(uniforms[j][0] * len(everyone)).astype(np.intp)]
                else:
                    donors[j] = model.draw(cells, rows, uniforms[j][turn])
                cells[j][rows] = self.cells[j][donors[j]]
        return donors

    def fills(self, columns: Sequence[Column], workers: Workers) -> list[Column]:
        """For each column, the values for its gaps in their order."""
        cells, gaps = _cells(self.variables, columns), np.array([c.gaps for c in columns])
        rows = np.flatnonzero(gaps.any(axis=0))
        keys = self._keys(columns, rows)

        def sweep(block: slice) -> dict[int, Array]:
            own = rows[block]
            return self._sweep(cells.take(own, axis=1), gaps[:, own], keys[block])

        blocks, none = workers.map(sweep, len(rows), _BLOCK_ROWS, "Imputing"), rows[:0]
        fills = []
        for j, variable in enumerate(self.variables):
            donors = np.concatenate([block.get(j, none) for block in blocks])
            fills.append(Column.of(variable.values[donors], variable.zoned))
        return fills
