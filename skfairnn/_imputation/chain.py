"""Predictive mean matching by chained equations (Little 1988; van Buuren 2018).

In a fit, missing values start from random donors. An iteration takes each column as the
target, from the most complete to the least, and regresses it on the other columns. Each
recipient takes the value of a donor whose prediction is near its own. The fit keeps the
models of the last iteration. New rows get a `start` that suits them, and iterate under
those fixed models. So no row's result depends on another's.

Related columns that go missing together would only confirm each other's random start. So
an *opening* iteration comes first. It predicts each target without its companions that
have yet to be imputed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._compiled.random import derive_keys, derive_seed, mix_bits, to_unit_interval
from .._tables.column import Column
from .._utils.arrays import count_earlier_duplicates, ignore_blas_warnings
from .._utils.caching import cached_property
from .._utils.threads import Workers
from .._utils.typing import Array
from .regression import Equation, Model
from .scales import fit_variables
from .selection import TermSelector
from .start import FactorModel
from .variables import Variable

# These name the two independent random streams that are derived from a chain's seed.
_FIT_STREAM = 0
_ROW_KEY_STREAM = 1
_MAX_ROWS_PER_BLOCK = 2**15
#: A fit makes this many opening iterations, because the first one still learns from the
#: random starts of the other columns.
_N_OPENING_ITERATIONS = 3

#: The target columns in the order in which they are imputed, each with its model.
Iteration = list[tuple[int, Model]]


@dataclass(frozen=True)
class Chain:
    """The fitted models of predictive mean matching, one for each column."""

    #: How each column is encoded, and the training values that its donors give.
    variables: tuple[Variable, ...]
    #: The model of each column as a target.
    models: tuple[Model, ...]
    #: The model of each column in the opening iteration, or None if ``models`` serves.
    opening_models: tuple[Model | None, ...]
    #: The encoded training table as the fit completed it.
    encoded_training: Array
    #: The number of iterations, not counting the opening one.
    n_iterations: int
    neighborhood_size: int
    sample_posterior: bool
    #: The seed of the fit, and of the draws for new rows.
    seed: int
    #: The order in which an iteration takes the columns.
    column_order: list[int]

    @classmethod
    @ignore_blas_warnings()
    def fit(
        cls,
        columns: Sequence[Column],
        neighborhood_size: int,
        n_iterations: int,
        sample_posterior: bool,
        seed: int,
    ) -> "Chain":
        """Fit a model for each column, by imputing the training table repeatedly.

        Each column must have some observed value. ``n_iterations`` does not count the
        opening ones.
        """
        rng = np.random.default_rng(derive_seed(seed, _FIT_STREAM))
        variables = fit_variables(columns)
        encoded = _encode_table(variables, columns)
        observed = ~np.array([column.missing for column in columns])
        # A column that is left out of a target's regression must be filled after it.
        column_order = _most_observed_first(observed.sum(axis=1))
        incomplete = [j for j in column_order if columns[j].missing.any()]

        # 1. Start each missing value from a random observed value of its column.
        for j in incomplete:
            missing = columns[j].missing
            n_missing = np.count_nonzero(missing)
            encoded[j][missing] = rng.choice(encoded[j][observed[j]], n_missing)

        # 2. Select the predictors of each column.
        selector = TermSelector(variables, encoded, observed)
        equations = [
            Equation(selector.select(j), observed[j], neighborhood_size, sample_posterior)
            for j in range(len(columns))
        ]
        opening_equations = _make_opening_equations(selector, equations, incomplete)

        # 3. Iterate, and keep the last model of each incomplete column.
        if opening_equations:
            for _ in range(_N_OPENING_ITERATIONS):
                for j in incomplete:
                    equation = opening_equations.get(j, equations[j])
                    _fit_and_impute(equation, encoded, rng)
        models = {}
        for _ in range(n_iterations):
            for j in incomplete:
                models[j] = _fit_and_impute(equations[j], encoded, rng)

        # 4. Fit the remaining models on the completed table. A complete column needs a
        # model too, because it can be missing in new rows.
        for j, equation in enumerate(equations):
            if j not in models:
                models[j], _donors = equation.fit(encoded, rng)
        opening_models: list[Model | None] = [None] * len(columns)
        for j in sorted(opening_equations):
            opening_models[j], _donors = opening_equations[j].fit(encoded, rng)

        return cls(
            variables=variables,
            models=tuple(models[j] for j in range(len(columns))),
            opening_models=tuple(opening_models),
            encoded_training=encoded,
            n_iterations=n_iterations,
            neighborhood_size=neighborhood_size,
            sample_posterior=sample_posterior,
            seed=seed,
            column_order=column_order,
        )

    def draw_fills(self, columns: Sequence[Column], workers: Workers) -> list[Column]:
        """Draw a donor for each missing value of a table, and return the donors' values.

        Each column of the result has one value for each missing value, in row order.
        """
        encoded = _encode_table(self.variables, columns)
        missing = np.array([column.missing for column in columns])
        incomplete_rows = np.flatnonzero(missing.any(axis=0))
        row_keys = self._row_keys(columns, incomplete_rows)

        def draw_for_block(block: slice) -> dict[int, Array]:
            rows = incomplete_rows[block]
            return self._draw_donors(
                encoded.take(rows, axis=1), missing[:, rows], row_keys[block]
            )

        donors_by_block = workers.map(
            draw_for_block, len(incomplete_rows), _MAX_ROWS_PER_BLOCK, "Imputing"
        )

        no_donors = np.empty(0, np.intp)
        fills = []
        for j, variable in enumerate(self.variables):
            donors = np.concatenate(
                [block_donors.get(j, no_donors) for block_donors in donors_by_block]
            )
            fills.append(variable.donate(donors))
        return fills

    def _row_keys(self, columns: Sequence[Column], row_indices: Array) -> Array:
        """Return the key of each of these rows.

        A key depends on the row's values, and on how many equal rows come before it. So
        results are repeatable, and yet equal rows get independent donors.
        """
        seed = derive_seed(self.seed, _ROW_KEY_STREAM)
        keys = np.full(len(row_indices), seed, np.uint64)
        for variable, column in zip(self.variables, columns, strict=True):
            keys = mix_bits(keys + variable.hash_values(column)[row_indices])
        return derive_keys(keys, count_earlier_duplicates(keys))

    @cached_property
    def _factor_model(self) -> FactorModel:
        return FactorModel(self.variables, self.encoded_training)

    @cached_property
    def _iterations(self) -> list[Iteration]:
        """The iterations that new rows go through, with the opening one first, if any."""
        usual_iteration = [(j, self.models[j]) for j in self.column_order]
        usual_iterations = [usual_iteration] * self.n_iterations
        if all(model is None for model in self.opening_models):
            return usual_iterations
        opening_iteration = [
            (j, self.opening_models[j] or self.models[j]) for j in self.column_order
        ]
        return [opening_iteration, *usual_iterations]

    @ignore_blas_warnings()
    def _draw_donors(
        self, encoded: Array, missing: Array, row_keys: Array
    ) -> dict[int, Array]:
        """Run the iterations on a block of new rows, and return their final donors.

        The result has, for each incomplete column, the training row that donates to each
        missing value. The missing values of ``encoded`` are overwritten.
        """
        # A row's only missing value is imputed before anything is predicted from it.
        rows = np.flatnonzero(missing.sum(axis=0) > 1)
        if len(rows):
            start_keys = derive_keys(row_keys, len(missing))
            self._factor_model.start(encoded, missing, rows, start_keys)

        rounds = np.arange(len(self._iterations))[:, None]
        recipients = {}
        uniforms = {}
        for j, is_missing in enumerate(missing):
            if is_missing.any():
                recipients[j] = np.flatnonzero(is_missing)
                value_keys = derive_keys(row_keys[recipients[j]], j)
                # The shape is (n_rounds, n_recipients).
                uniforms[j] = to_unit_interval(derive_keys(value_keys, rounds))

        donors = {}
        for round_index, iteration in enumerate(self._iterations):
            for j, model in iteration:
                if j not in recipients:
                    continue
                round_uniforms = uniforms[j][round_index]
                donors[j] = model.draw_donors(encoded, recipients[j], round_uniforms)
                encoded[j][recipients[j]] = self.encoded_training[j][donors[j]]
        return donors


def _encode_table(variables: Sequence[Variable], columns: Sequence[Column]) -> Array:
    n_rows = len(columns[0])
    encoded = np.empty((len(columns), n_rows))
    for j, (variable, column) in enumerate(zip(variables, columns, strict=True)):
        encoded[j] = variable.encode(column)
    return encoded


def _most_observed_first(n_observed: Array) -> list[int]:
    return np.argsort(-n_observed, kind="stable").tolist()


def _make_opening_equations(
    selector: TermSelector, equations: Sequence[Equation], order: list[int]
) -> dict[int, Equation]:
    """Return the equations that differ in the opening iteration, by target column.

    That iteration imputes the columns in ``order``. A target must not be predicted from
    a later column that tends to be missing in the same rows, because that column still
    holds its random start. Where its usual equation would do so, it gets another.
    """
    opening_equations = {}
    is_still_random = np.zeros(len(equations), bool)
    is_still_random[order] = True
    for target in order:
        is_still_random[target] = False
        is_excluded = selector.find_companions(target) & is_still_random
        usual = equations[target]
        if is_excluded[usual.terms.columns].any():
            terms = selector.select(target, is_excluded)
            opening_equations[target] = replace(usual, terms=terms)
    return opening_equations


def _fit_and_impute(
    equation: Equation, encoded: Array, rng: np.random.Generator
) -> Model:
    """Fit an equation, fill its target in ``encoded``, and return the model."""
    model, donors = equation.fit(encoded, rng)
    target_values = encoded[equation.terms.target]
    target_values[~equation.is_observed] = target_values[donors]
    return model
