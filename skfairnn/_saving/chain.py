"""Convert an imputer's chain to its training table, and fit it again from that."""

import numpy as np

from .._imputation.chain import Chain
from .._imputation.tables.imputed import to_decimals
from .._tables.column import Column
from .index import Data


def chain_to_data(chain: Chain) -> Data:
    """Return the training table of a chain, and the arguments of its fit."""
    columns = []
    for variable, model in zip(chain.variables, chain.models, strict=True):
        missing = np.ones(len(variable.values), bool)
        missing[model.donors.row_indices] = False
        column = {
            "values": variable.values,
            "missing": missing,
            "has_time_zone": variable.has_time_zone,
            "holds_labels": variable.levels is not None,
            "decimal_texts": variable.decimal_texts,
        }
        columns.append(column)
    return {
        "columns": columns,
        "neighborhood_size": chain.neighborhood_size,
        "n_iterations": chain.n_iterations,
        "sample_posterior": chain.sample_posterior,
        "seed": chain.seed,
    }


def _column_from_data(data: Data) -> Column:
    decimal_texts = data["decimal_texts"]
    return Column(
        values=data["values"],
        missing=data["missing"],
        has_time_zone=data["has_time_zone"],
        # Labels stay labels, even where this release would read them as dates.
        is_categorical=data["holds_labels"],
        decimals=None if decimal_texts is None else to_decimals(decimal_texts),
    )


def chain_from_data(data: Data) -> Chain:
    """Fit the chain that `chain_to_data` describes."""
    return Chain.fit(
        [_column_from_data(column) for column in data["columns"]],
        neighborhood_size=data["neighborhood_size"],
        n_iterations=data["n_iterations"],
        sample_posterior=data["sample_posterior"],
        seed=data["seed"],
    )
