"""Read format 1, in which an estimator's private objects were pickled as they were.

`provide_old_names` lets pickle find every class that such a file names. Their instances
only hold attributes, from which `convert_to_format_2` takes what `migration` reads.
"""

import importlib
import sys
import types
from collections import namedtuple
from typing import Any

import numpy as np
from scipy import sparse

from .._metrics.names import resolve_synonyms
from .._metrics.row_codes import NO_CODES
from .._utils.checks import is_one_of
from .index import Data, rows_to_data

#: The private classes that a file can name, by module. A named tuple has the names of its
#: fields, and any other class has an empty string.
_OLD_CLASSES = {
    "_core": {},
    "_core.distances": {"Csr": "indptr indices data"},
    "_core.frame": {"Frame": ""},
    "_core.general": {"GeneralSpace": ""},
    "_core.projection": {"Projection": ""},
    "_core.sets": {"Family": "layout members offsets owners owner_offsets"},
    "_core.space": {"Metric": "", "Space": ""},
    "_estimators.seeds": {"Seeds": ""},
    "_estimators.targets": {"Targets": ""},
    "_index.index": {"Index": ""},
    "_index.part": {"Part": ""},
    "_index.planner": {"Recipe": ""},
    "backends._brute.dense": {"DenseScanner": ""},
    "backends._brute.given": {"GivenScanner": ""},
    "backends._brute.sparse": {
        "SparseScanner": "",
        "_SparseRows": "metric width by_column sums",
    },
    "backends._lsh.tables": {"Tables": ""},
    "backends._problem": {"Goals": "recall n_draws n_hashes n_tables"},
    "backends._sieve.axes": {"EuclideanAxes": "", "ManhattanAxes": ""},
    "backends._sieve.boxes": {"Boxes": "groups cells n_cells"},
    "backends._sieve.codes": {"Grid": ""},
    "strategies._ranks": {"Ranks": "of_element elements in_sets"},
}
#: The metrics that format 1 did not leave to scikit-learn, if they had no parameters.
_COMPILED_METRICS = (
    "euclidean",
    "manhattan",
    "hamming",
    "cosine",
    "inner_product",
    "jaccard",
)


def _import_or_create_module(name: str) -> Any:
    """Return the module ``name``. If it does not exist, register an empty one."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, types.ModuleType(name))


def provide_old_names() -> None:
    """Make every class that a file of format 1 names importable for pickle."""
    for module_path, classes in _OLD_CLASSES.items():
        module = _import_or_create_module(f"skfairnn.{module_path}")
        for name, fields in classes.items():
            if not hasattr(module, name):
                placeholder = namedtuple(name, fields) if fields else type(name, (), {})
                setattr(module, name, placeholder)

    # If SciPy has no `csr_matrix`, use `csr_array`, which has the same attributes.
    csr_module = _import_or_create_module("scipy.sparse._csr")
    if not hasattr(csr_module, "csr_matrix"):
        csr_module.csr_matrix = sparse.csr_array


def _convert_metric(old_metric: Any) -> Data:
    """Return a metric's data. One that format 1 left to scikit-learn stays with it."""
    name = old_metric.name
    params = old_metric.params
    if is_one_of(name, ["precomputed"]) or (
        is_one_of(name, _COMPILED_METRICS) and not params
    ):
        return {"name": name, "params": {}, "delegated": None}

    search_settings = {
        "algorithm": old_metric.algorithm,
        "leaf_size": old_metric.leaf_size,
    }
    if is_one_of(name, ["pyfunc"]):  # Only a tree could take this metric.
        search_settings["algorithm"] = "ball_tree"
    if is_one_of(name, ["mahalanobis"]) and params.get("VI") is None and "V" in params:
        params = {"VI": np.linalg.inv(params["V"])}
    name, params = resolve_synonyms(name, params)
    return {"name": name, "params": params, "delegated": search_settings}


def _convert_part(old_part: Any) -> Data:
    return {
        "rows": rows_to_data(old_part.space.X),
        "strata": NO_CODES,
        "backend": old_part.backend,
        "costs": old_part.costs,
    }


def _convert_index(old_index: Any) -> Data:
    recipe = old_index.recipe
    first_part = old_index.parts[0]
    return {
        "metric": _convert_metric(first_part.space.metric),
        "radius": first_part.radius,
        "seed": old_index.seed,
        "backend": recipe.backend,
        "strategy": recipe.strategy,
        "prefers_lsh": recipe.prefers_lsh,
        **recipe.goals._asdict(),
        "parts": [_convert_part(part) for part in old_index.parts],
    }


def convert_to_format_2(old_state: Data) -> Data:
    """Return the state in format 2, without the entries that only served its index."""
    state = dict(old_state)
    saved = state["_saved"] = {}
    if "_seeds" in state:
        seeds = state.pop("_seeds")
        saved["seeds"] = {
            "root": seeds._root,
            "repeatable": seeds._repeatable,
            "calls": seeds._calls,
            "format_1": True,
        }
    if "_index" in state:
        saved["index"] = _convert_index(state.pop("_index"))
        saved["index"]["by_lots"] = is_one_of(state["strategy"], ["auto"])
    if "_targets" in state:
        saved["targets"] = {"chunks": state.pop("_targets").chunks}
    if "_family" in state:
        saved["sets"] = state.pop("_family")._asdict()
    return state
