"""Reading saved format 1, which was the pickled graph of private objects.

Only this module knows the old names. While such a file loads, each old class that is gone
has a stand-in that keeps its attributes or fields. A class that still has its old name
serves the same way: nothing here calls a method of what it reads.
"""

import importlib
import sys
import types
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._metrics.geometry import ANGLE, EUCLIDEAN, MANHATTAN, MISMATCH, OVERLAP, PRODUCT
from .._metrics.names import resolve_synonyms
from .._search.sets import SetFamily
from .._utils.checks import is_one_of
from .._utils.records import saved_as, to_plain
from ..backends._base import Backend
from ..backends._names import BACKENDS
from .attributes import Saved

#: By module: the classes, and the fields of those that were named tuples.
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
_GEOMETRIES = {
    "euclidean": EUCLIDEAN,
    "manhattan": MANHATTAN,
    "hamming": MISMATCH,
    "cosine": ANGLE,
    "inner_product": PRODUCT,
    "jaccard": OVERLAP,
}


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, types.ModuleType(name))


def _placeholder(name: str, fields: list[str]) -> type:
    """Return a class that holds the state of an old one: a named tuple, or else plain."""
    if not fields:
        return type(name, (), {})
    keys = {field: field for field in fields}
    return saved_as(**keys)(namedtuple(name, fields))


def provide_old_names() -> None:
    for path, classes in _OLD_CLASSES.items():
        module = _module(f"skfairnn.{path}")
        for name, fields in classes.items():
            if not hasattr(module, name):
                setattr(module, name, _placeholder(name, fields.split()))
    if not hasattr(module := _module("scipy.sparse._csr"), "csr_matrix"):
        module.csr_matrix = sparse.csr_array  # they keep the same attributes


def _frame(old: Any) -> Saved:
    kept = {name: getattr(old, name) for name in ("center", "scale", "columns")}
    return {"geometry": _GEOMETRIES[old.metric], "edge": 1e6, **kept}


def _axes(old: Any) -> Saved:
    own = vars(old)
    error, n_head = float(own.get("error", 1e-6)), own.get("n_head", 0)
    return {"project": vars(old.project), "n_head": n_head, "error": error, "shared": 16}


def _scanner(old: Any) -> Saved:
    frame, columns = vars(old).get("frame"), None
    if rows := vars(old).get("rows"):
        entries = to_plain(rows.by_column)
        columns = {"numbers": old.columns, "entries": entries, "sums": rows.sums}
    return {"_frame": frame and _frame(frame), "_columns": columns}


#: From each old attribute of a built-in backend to its entries in layout 1.
_ATTRIBUTES: dict[str, Callable[[Any], Saved]] = {
    "_axes": lambda old: {"_axes": _axes(old)},
    "_frame": lambda old: {"_frame": _frame(old)},
    "_glances": lambda old: {"_trial_rows": old},
    "_grids": lambda old: {"_grids": [vars(grid) for grid in old]},
    "_jaccard": lambda old: {"_of_sets": old},
    "_project": lambda old: {"_project": vars(old)},
    "_scanner": _scanner,
    "_tables": lambda old: {"_bucket_keys": old.keys},
}
#: The old attributes that layout 1 has as they were.
_PLAIN = {
    *["_bodies", "_boxes", "_columns", "_distance_cost", "_errors", "_family", "_heads"],
    *["_least_recall", "_norms", "_numbers", "_picks", "_scan_cost", "_seeds", "_shifts"],
    *["_sizes", "_tails", "_thresholds", "_tolerances"],
}


def _backend(backend: Backend) -> Backend:
    """Convert it in place, and once: ``backend_`` and shallow copies share it."""
    if isinstance(backend._family, SetFamily):
        return backend
    built_in = any(kind in BACKENDS.values() for kind in type(backend).__mro__)
    # On a user's family, the other attributes are the user's.
    ours = vars(backend) if built_in else ["_family", "_least_recall", "_tables"]
    state, arrays = dict(vars(backend)), {}
    for name in ours:
        if name in _ATTRIBUTES:
            arrays.update(_ATTRIBUTES[name](state.pop(name)))
        elif name in _PLAIN:
            arrays[name] = to_plain(state.pop(name))
    vars(backend).clear()
    Backend.__setstate__(backend, {**state, "_built": {"layout": 1, "arrays": arrays}})
    return backend


def _metric(old: Any) -> Saved:
    name, params = old.name, old.params
    if is_one_of(name, ["precomputed"]) or (is_one_of(name, _GEOMETRIES) and not params):
        params = {"fused": True} if name == "euclidean" else {}
        return {"name": name, "params": params, "delegated": None}
    search = {"algorithm": old.algorithm, "leaf_size": old.leaf_size}
    if is_one_of(name, ["pyfunc"]):  # only a tree could take it
        search["algorithm"] = "ball_tree"
    if is_one_of(name, ["mahalanobis"]) and params.get("VI") is None and "V" in params:
        params = {"VI": np.linalg.inv(params["V"])}
    name, params = resolve_synonyms(name, params)
    return {"name": name, "params": params, "delegated": search}


def _part(old: Any, seed: int) -> Saved:
    X = old.space.X
    if not isinstance(X, np.ndarray):
        X = {
            "data": X.data,
            "indices": X.indices,
            "indptr": X.indptr,
            "width": X.shape[1],
        }
    return {
        "rows": X,
        "seed": seed,  # the part's own was not kept, and only a rebuild reads it
        "backend": _backend(old.backend),
        "exact": _backend(old.backend if old.backend._serves_all else old.brute),
        "brute": _backend(old.brute),
        "small": False,
        "strata": np.empty(0, np.int32),
        "costs": old.costs,
        "ranks": {name: to_plain(state) for name, state in old.states.items()},
    }


def _index(old: Any) -> Saved:
    recipe, first = old.recipe, old.parts[0]
    return {
        "metric": _metric(first.space.metric),
        "radius": first.radius,
        "seed": old.seed,
        "backend": recipe.backend,
        "strategy": recipe.strategy,
        "prefers_lsh": recipe.prefers_lsh,
        "by_lots": False,
        **recipe.goals._asdict(),
        "parts": [_part(part, old.seed + j) for j, part in enumerate(old.parts)],
    }


def as_tree(state: dict[str, Any]) -> Saved:
    attributes, saved = dict(state), {}
    if seeds := attributes.pop("_seeds", None):
        saved["seeds"] = {
            "root": seeds._root,
            "repeatable": seeds._repeatable,
            "rules": 1,
            "calls": seeds._calls,
            "swaps": {},
        }
    if "_index" in attributes:
        saved["index"] = _index(attributes.pop("_index"))
    if "_targets" in attributes:
        saved["targets"] = {"chunks": attributes.pop("_targets").chunks}
    if "n_sets_" in attributes:
        saved["sets"] = to_plain(attributes.pop("_family"))
        saved["ranks"] = to_plain(attributes.pop("_state"))
    return {**attributes, "_saved": saved}
