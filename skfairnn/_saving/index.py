"""Convert an index to its data, and build it again from that."""

from typing import Any

import numpy as np
from scipy import sparse

from .._index.batch import Batch, concatenate_batches
from .._index.index import Index
from .._index.updating import build_as_planned
from .._metrics.base import Metric
from .._metrics.delegated.metric import Delegated
from .._metrics.names import metric_class
from .._metrics.row_codes import RowCodes
from .._planning.settings import Choice, IndexSettings
from .._search.priorities import RowIndices
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix

Data = dict[str, Any]


def rows_to_data(X: Matrix) -> Array | Data:
    """Return dense rows as they are, and a CSR matrix as a dict of its arrays."""
    if not sparse.issparse(X):
        return X
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr, "width": X.shape[1]}


def rows_from_data(data: Array | Data) -> Matrix:
    """Return the rows that `rows_to_data` was given, without copying them."""
    if not isinstance(data, dict):
        return data
    n_rows = len(data["indptr"]) - 1
    X = sparse.csr_array((n_rows, data["width"]))
    # Assign the arrays, because the constructor may copy them to a narrower dtype.
    X.data = data["data"]
    X.indices = data["indices"]
    X.indptr = data["indptr"]
    return X


def _metric_to_data(metric: Metric) -> Data:
    search_settings = None
    if isinstance(metric, Delegated):
        search_settings = {"algorithm": metric.algorithm, "leaf_size": metric.leaf_size}
    return {"name": metric.name, "params": metric.params, "delegated": search_settings}


def metric_from_data(data: Data) -> Metric:
    if data["delegated"] is None:
        return metric_class(data["name"])(data["params"])
    return Delegated(data["name"], data["params"], **data["delegated"])


def batch_to_data(batch: Batch) -> Data:
    return {
        "rows": rows_to_data(batch.X),
        "strata": batch.codes.strata,
        "labels": batch.codes.labels,
        "groups": batch.codes.groups,
        "targets": batch.targets,
        "first_index": batch.indices.first,
        "indices": batch.indices.listed,
    }


def _batch_from_data(data: Data) -> Batch:
    return Batch(
        X=rows_from_data(data["rows"]),
        codes=RowCodes(data["strata"], data["labels"], data["groups"]),
        targets=data["targets"],
        indices=RowIndices(first=data["first_index"], listed=data["indices"]),
    )


def index_to_data(index: Index) -> Data:
    """Return the data of an index that `purge` has rid of its removed rows."""
    settings = index.settings
    choice = index.parts[0].choice()
    batches = [part.batch() for part in index.parts]
    if not index.n_active:
        batches = [batches[0].take(np.arange(0))]  # The blank row is not data.
    return {
        "metric": _metric_to_data(index.metric),
        "radius": index.radius,
        "seed": settings.seed,
        "backend": settings.backend,
        "strategy": settings.strategy,
        "prefers_lsh": settings.prefers_lsh,
        "votes_by_priority": settings.votes_by_priority,
        "recall": settings.recall,
        "n_draws": settings.n_draws,
        "n_hashes": settings.n_hashes,
        "n_tables": settings.n_tables,
        "landmark_rate": settings.landmark_rate,
        "landmark_seed": settings.landmark_seed,
        "choice": {
            "backend": choice.backend,
            "n_hashes": choice.n_hashes,
            "n_tables": choice.n_tables,
            "by_cost": choice.was_chosen_by_cost,
        },
        "n_indices": index.n_indices,
        "batches": [batch_to_data(batch) for batch in batches],
    }


def index_from_data(data: Data, workers: Workers) -> Index:
    """Build the index that `index_to_data` describes, with the backend that it had."""
    settings = IndexSettings(
        metric=metric_from_data(data["metric"]),
        backend=data["backend"],
        strategy=data["strategy"],
        recall=data["recall"],
        n_draws=data["n_draws"],
        seed=data["seed"],
        n_hashes=data["n_hashes"],
        n_tables=data["n_tables"],
        prefers_lsh=data["prefers_lsh"],
        votes_by_priority=data["votes_by_priority"],
        radius=data["radius"],
        landmark_rate=data["landmark_rate"],
        landmark_seed=data["landmark_seed"],
    )
    choice = Choice(
        backend=data["choice"]["backend"],
        n_hashes=data["choice"]["n_hashes"],
        n_tables=data["choice"]["n_tables"],
        was_chosen_by_cost=data["choice"]["by_cost"],
    )
    batch = concatenate_batches([_batch_from_data(batch) for batch in data["batches"]])
    return build_as_planned(batch, settings, choice, data["n_indices"], workers)
