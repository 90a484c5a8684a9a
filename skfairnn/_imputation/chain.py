"""Predictive mean matching by chained equations (Little 1988; van Buuren 2018).

Gaps start from random donors. A sweep regresses each column on the others, and gives each
of its gaps the cell of a donor whose prediction is near. The fit keeps the last sweep's
models. New rows are swept under those, so no row's result depends on another's.

Related columns that go missing together would only confirm each other's random start. So
an opening sweep fills each without its companions that have yet to be filled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._compiled.random import derive_keys, derive_seed, mix_bits, to_unit_interval
from .._tables.column import Column
from .._utils.arrays import count_earlier_duplicates, ignore_blas_warnings
from .._utils.records import saved_as
from .._utils.threads import Workers
from .._utils.typing import Array
from .features import Chooser, Features
from .regression import Equation, Model
from .variables import Variable

_FIT, _KEYS = range(2)
#: The rows with gaps that one thread sweeps at a time.
_BLOCK_ROWS = 2**15
#: Opening sweeps in a fit. The first learns from the other columns' random starts.
_N_OPENINGS = 3

#: Columns in the order in which they are filled, each with its model.
Sweep = list[tuple[int, Model]]


def _cells(variables: Sequence[Variable], columns: Sequence[Column]) -> Array:
    cells = np.empty((len(columns), len(columns[0])))
    for own, variable, column in zip(cells, variables, columns, strict=True):
        own[:] = variable.cells(column)
    return cells


def _fullest_first(n_known: Array) -> list[int]:
    return np.argsort(-n_known, kind="stable").tolist()


@saved_as(
    variables="variables",
    models="models",
    openers="openers",
    cells="cells",
    n_sweeps="n_sweeps",
    seed="seed",
)
@dataclass(frozen=True)
class Chain:
    """For columns that each have some value."""

    variables: tuple[Variable, ...]
    models: tuple[Model, ...]
    #: For the opening sweep; None where the usual model serves.
    openers: tuple[Model | None, ...]
    #: Of the training rows, as columns by rows.
    cells: Array
    n_sweeps: int
    seed: int

    @classmethod
    @ignore_blas_warnings()
    def fit(
        cls,
        columns: Sequence[Column],
        size: int,
        n_sweeps: int,
        sample_posterior: bool,
        seed: int,
    ) -> "Chain":
        rng = np.random.default_rng(derive_seed(seed, _FIT))
        variables = tuple(map(Variable.of, columns))
        cells, known = _cells(variables, columns), ~np.array([c.missing for c in columns])
        with_gaps = [j for j, column in enumerate(columns) if column.missing.any()]
        for j in with_gaps:
            gaps = columns[j].missing
            cells[j][gaps] = rng.choice(cells[j][known[j]], np.count_nonzero(gaps))

        chooser = Chooser(Features.of(variables, cells), cells, known)
        numbers = range(len(cells))
        equation = partial(
            Equation, chooser, size=size, sample_posterior=sample_posterior
        )
        usual = [equation(j) for j in numbers]
        order = [j for j in _fullest_first(known.sum(axis=1)) if columns[j].missing.any()]
        opening = {}
        for place, j in enumerate(order):
            companions = chooser.companions(j, among=order[place + 1 :])
            if np.isin(usual[j].predictors.columns, companions).any():
                opening[j] = equation(j, without=companions)

        def fill(j: int, own: Equation) -> Model:
            model, donors = own.fit(cells, rng)
            cells[j][columns[j].missing] = cells[j][donors]
            return model

        if opening:
            for j in order * _N_OPENINGS:
                fill(j, opening.get(j, usual[j]))
        swept = {j: fill(j, usual[j]) for j in with_gaps * n_sweeps}

        def settled(own: Equation) -> Model:
            return own.fit(cells, rng)[0]

        # A complete column needs a model too, because new rows can have gaps in it.
        models = tuple(swept.get(j) or settled(usual[j]) for j in numbers)
        openers = tuple(settled(opening[j]) if j in opening else None for j in numbers)
        return cls(variables, models, openers, cells, n_sweeps, seed)

    def _keys(self, columns: Sequence[Column], rows: Array) -> Array:
        """A function of each row's values, and of how many equal rows came before it."""
        keys = np.full(len(rows), derive_seed(self.seed, _KEYS), np.uint64)
        for variable, column in zip(self.variables, columns, strict=True):
            keys = mix_bits(keys + variable.bits(column)[rows])
        return derive_keys(keys, count_earlier_duplicates(keys))

    @cached_property
    def _sweeps(self) -> list[Sweep]:
        sweeps = [list(enumerate(self.models))] * self.n_sweeps
        if not any(self.openers):
            return sweeps
        order = _fullest_first(np.array([len(own.donors.rows) for own in self.models]))
        return [[(j, self.openers[j] or self.models[j]) for j in order], *sweeps]

    @ignore_blas_warnings()
    def _donors(self, cells: Array, gaps: Array, keys: Array) -> dict[int, Array]:
        """For each column with gaps, their donors."""
        turns = np.arange(1 + len(self._sweeps))[:, None]
        takers = {j: np.flatnonzero(own) for j, own in enumerate(gaps) if own.any()}
        uniforms = {
            j: to_unit_interval(derive_keys(derive_keys(keys[rows], j), turns))
            for j, rows in takers.items()
        }
        donors = {}
        for j, rows in takers.items():
            everyone = self.models[j].donors.rows
            donors[j] = everyone[(uniforms[j][0] * len(everyone)).astype(np.intp)]
            cells[j][rows] = self.cells[j][donors[j]]
        for turn, sweep in enumerate(self._sweeps, start=1):
            for j, model in sweep:
                if j in takers:
                    donors[j] = model.draw(cells, takers[j], uniforms[j][turn])
                    cells[j][takers[j]] = self.cells[j][donors[j]]
        return donors

    def draw_fills(self, columns: Sequence[Column], workers: Workers) -> list[Column]:
        """For each column, the values for its gaps in their order."""
        cells, gaps = (
            _cells(self.variables, columns),
            np.array([c.missing for c in columns]),
        )
        rows = np.flatnonzero(gaps.any(axis=0))
        keys = self._keys(columns, rows)

        def sweep(block: slice) -> dict[int, Array]:
            own = rows[block]
            return self._donors(cells.take(own, axis=1), gaps[:, own], keys[block])

        blocks, none = workers.map(sweep, len(rows), _BLOCK_ROWS, "Imputing"), rows[:0]
        fills = []
        for j, variable in enumerate(self.variables):
            donors = np.concatenate([block.get(j, none) for block in blocks])
            fills.append(Column.from_values(variable.values[donors], variable.zoned))
        return fills
