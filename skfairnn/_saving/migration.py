"""Migrate the state of an estimator from formats 1 to 4 to the data of format 5.

Formats 2 to 4 kept their private objects as plain data in ``state["_saved"]``, and each
added keys to the one before. The indexes that they hold are not read.
"""

from typing import Any

import numpy as np

from .._imputation.tables.markers import find_markers
from .._imputation.tables.reading import list_markers
from .._index.batch import NO_TARGETS, Batch, concatenate_batches
from .._metrics.row_codes import NO_CODES, RowCodes
from .._metrics.rows import NARROW_DTYPES
from .._metrics.widths import relative_rounding_error
from .._requests.seeds import Seeds
from .._search.priorities import RowIndices
from .._tables.column import Column
from .._tables.labels import as_label
from .._utils.arrays import narrow_text
from .._utils.checks import is_number, is_one_of
from .._utils.limits import MAX_ROWS
from .._utils.typing import Array
from . import format_1
from .index import Data, batch_to_data, metric_from_data, rows_from_data

#: The private attributes that were saved as they were, with their keys in the data.
_DATA_KEYS = {
    "_chosen_size": "chosen_size",
    "_had_gaps": "had_missing",
    "_had_values": "had_values",
    "_target_shape": "target_shape",
    "_target_units": "target_time_units",
    "_units": "time_units",
}
#: These attributes are None, or follow from the data.
_DROPPED_ATTRIBUTES = (
    "_by_listing",
    "_chain",
    "_class_counts",
    "_index",
    "_labels",
    "_n_rows_at_choice",
    "_state",
    "_strata",
    "backend_",
)
#: These settings of an index have kept their keys.
_INDEX_KEYS = (
    "radius",
    "seed",
    "backend",
    "strategy",
    "prefers_lsh",
    "recall",
    "n_draws",
    "n_hashes",
    "n_tables",
)


def _migrate_metric(metric: Data, dtype: Any) -> Data:
    """Give a metric the parameters that it has today, for rows of this dtype."""
    if metric["delegated"] is not None:
        return metric
    name = metric["name"]
    params = dict(metric["params"])
    params.pop("fused", None)
    if name in ("hamming", "jaccard"):
        params.setdefault("packed", False)
    if name == "caliper":
        widths = params["widths"]
        if widths.ndim == 1:
            params["widths"] = np.column_stack([widths, widths])
        roundings = np.full(len(widths), relative_rounding_error(dtype))
        params.setdefault("roundings", roundings)
    return {**metric, "params": params}


def _active_rows(saved: Data) -> tuple[Batch, int]:
    """Return the rows that are not removed, and the number of rows with the removed."""
    index = saved["index"]
    targets = NO_TARGETS
    if "targets" in saved:
        targets = np.concatenate(saved["targets"]["chunks"])

    batches = []
    removed = []
    n_rows = 0
    for part in index["parts"]:
        X = rows_from_data(part["rows"])
        codes = RowCodes(part["strata"], part.get("labels", NO_CODES))
        part_targets = targets[n_rows : n_rows + X.shape[0]]
        batches.append(Batch(X, codes, part_targets, RowIndices(first=n_rows)))
        removed.append(n_rows + np.asarray(part.get("removed", ()), np.intp))
        n_rows += X.shape[0]

    batch = concatenate_batches(batches)
    active = np.delete(np.arange(n_rows), np.concatenate(removed))
    if len(active) < n_rows:
        is_square = is_one_of(index["metric"]["name"], ["precomputed"])
        batch = batch.take(active, is_square=is_square)
    return batch, n_rows


def _migrate_index(index: Data, batch: Batch, n_indices: int) -> Data:
    """Return the data of an old index, whose active rows are ``batch``."""
    first_part = index["parts"][0]
    backend = first_part["backend"]
    return {
        **{key: index[key] for key in _INDEX_KEYS},
        "metric": _migrate_metric(index["metric"], batch.X.dtype),
        "votes_by_priority": index["by_lots"],
        "landmark_rate": 0.0,
        "landmark_seed": index["seed"],
        "choice": {
            "backend": backend.name,
            "n_hashes": getattr(backend, "n_hashes_", None),
            "n_tables": getattr(backend, "n_tables_", None),
            "by_cost": bool(first_part["costs"]),
        },
        "n_indices": n_indices,
        "batches": [batch_to_data(batch)],
    }


def _migrate_codebook(codebook: Data) -> Data:
    # Format 2 kept dates and times as the objects that the user passed.
    codes = {
        tuple(as_label(label) for label in group): code
        for group, code in codebook["codes"].items()
    }
    return {"codes": codes, "names": codebook["names"]}


def _migrate_classes(
    state: Data, all_targets: Array, active_targets: Array
) -> list[Data]:
    """Return the classes of each output, and drop from ``state`` those without rows.

    A class that no row ever had must have been declared to ``partial_fit``, and stays.
    """
    has_outputs = state["outputs_2d_"]
    old_classes = state["classes_"] if has_outputs else [state["classes_"]]
    data = []
    for output, labels in enumerate(old_classes):
        codes = np.searchsorted(labels, active_targets[:, output])
        counts = np.bincount(codes, minlength=len(labels))
        is_declared = np.ones(len(labels), bool)
        is_declared[np.searchsorted(labels, all_targets[:, output])] = False
        is_kept = is_declared | (counts > 0)
        classes = {
            "labels": labels if is_kept.all() else narrow_text(labels[is_kept]),
            "counts": counts[is_kept],
            "is_declared": is_declared[is_kept],
        }
        data.append(classes)
    new_classes = [classes["labels"] for classes in data]
    state["classes_"] = new_classes if has_outputs else new_classes[0]
    return data


def _old_automatic_size(state: Data, saved: Data, n_rows: int) -> int | None:
    """Return what ``neighborhood_size="auto"`` stood for, where that has since changed.

    It has for a sampler, whose rule the predictors of format 1 followed too.
    """
    seeds = saved["seeds"]
    follows_sampler = (
        "selection" in state or seeds.get("format_1") or seeds.get("rules") == 1
    )
    n_neighbors = state["n_neighbors"]
    if not (follows_sampler and is_number(n_neighbors)):
        return None
    size = min(10 * n_neighbors, max(n_neighbors, n_rows // 50))
    return size if state["neighborhood_size"] == "auto" else None


def _migrate_rows(state: Data, saved: Data) -> Data:
    """Return the data of the rows, and of all else that an index comes with."""
    batch, n_indices = _active_rows(saved)
    data: Data = {"index": _migrate_index(saved["index"], batch, n_indices)}
    if "classes_" in state:
        all_targets = np.concatenate(saved["targets"]["chunks"])
        data["classes"] = _migrate_classes(state, all_targets, batch.targets)

    if "metric" in state:  # It is not an imputer.
        arguments = [key for key in ("strata", "labels") if key in saved]
        data["catalog"] = {
            "n_rows_at_fit": MAX_ROWS,
            "pandas_index": None,
            "codebooks": {key: _migrate_codebook(saved[key]) for key in arguments},
        }
        data["chosen_size"] = _old_automatic_size(state, saved, n_indices)
        if not is_number(state["radius"]):
            data["rows_at_choice"] = {"n_indices": n_indices, "n_active": batch.n_rows}

    # Earlier releases copied X only if it was sparse, or of a narrow dtype and unpacked.
    metric = metric_from_data(data["index"]["metric"])
    is_narrow = batch.X.dtype in NARROW_DTYPES and not metric.params.get("packed")
    state.setdefault("copy", is_narrow or not isinstance(batch.X, np.ndarray))
    return data


def _migrate_column(variable: Data, model: Data, markers: list[Any]) -> Data:
    """Return a column of an imputer's table, in which ``markers`` are missing too."""
    values = variable["values"]
    missing = np.ones(len(values), bool)
    missing[model["donors"]["rows"]] = False
    if markers:
        is_marked = missing | find_markers(Column(values, missing), markers)
        missing = missing if is_marked.all() else is_marked
    return {
        "values": values,
        "missing": missing,
        "has_time_zone": variable["zoned"],
        "holds_labels": variable["levels"] is not None,
        "decimal_texts": variable.get("decimal_texts"),
    }


def _migrate_chain(state: Data, saved: Data) -> Data:
    """Return the training table of an old imputer, and the arguments of its fit."""
    chain = saved["chain"]
    donors = chain["models"][0]["donors"]
    # Format 3 saved no dtypes. It took "-9" for a label, even if the marker was -9.
    markers = [] if "dtypes" in saved else list_markers(state["missing_values"])
    if "weights" in donors:
        sample_posterior = donors["weights"] is not None
    else:
        sample_posterior = state["sample_posterior"]
    return {
        "columns": [
            _migrate_column(variable, model, markers)
            for variable, model in zip(chain["variables"], chain["models"], strict=True)
        ],
        "neighborhood_size": donors["size"],
        "n_iterations": chain["n_sweeps"],
        "sample_posterior": sample_posterior,
        "seed": chain["seed"],
    }


def _migrate_sets(state: Data, saved: Data) -> Data:
    seeds = Seeds(saved["seeds"]["root"], has_random_state=False)
    return {
        "members": saved["sets"]["members"],
        "offsets": saved["sets"]["offsets"],
        "strategy": state["strategy_"],
        "seed": seeds.index_seed,
        "prefers_listing": is_one_of(state["strategy"], ["auto"]),
    }


def _add_lacking_parameters(state: Data) -> None:
    """Give each parameter that came later the value that is closest to what it did.

    The kind of estimator shows in its other parameters, also for a user's subclass.
    """
    if "missing_values" in state:
        state.setdefault("method", "distance")
        state.setdefault("sample_posterior", False)
        state.setdefault("max_iter", 5)
    if "outlier_label" in state:
        state.setdefault("class_weight", None)
    if "metric" in state and state["radius"] is None:
        state["radius"] = "auto"  # That is what None meant.
    if "selection" in state or "weights" in state:
        state.setdefault("copy", False)


def migrate(old_state: Data) -> Data:
    """Return a state of an earlier format in today's format, with no cache."""
    if "_saved" not in old_state:
        old_state = format_1.convert_to_format_2(old_state)
    state = dict(old_state)
    saved = state.pop("_saved")

    data: Data = {}
    if "seeds" in saved:
        data["seeds"] = {
            key: saved["seeds"][key] for key in ("root", "repeatable", "calls")
        }
    if "index" in saved:
        data |= _migrate_rows(state, saved)
    if "chain" in saved:
        data["chain"] = _migrate_chain(state, saved)
    if "sets" in saved:
        data["sets"] = _migrate_sets(state, saved)
    if "_had_values" in state:
        no_dtypes: Data = {"library": None, "descriptions": [], "zeros": {}}
        data["dtypes"] = saved.get("dtypes", no_dtypes)
        state.setdefault("n_iter_", 1)

    if "targets" in saved and "classes_" not in state:
        data["target_time_units"] = {}

    for name, key in _DATA_KEYS.items():
        value = state.pop(name, None)
        if value is not None:
            data[key] = value
    for name in _DROPPED_ATTRIBUTES:
        state.pop(name, None)
    _add_lacking_parameters(state)
    return {**state, "_data": data}
