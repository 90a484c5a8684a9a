"""Read saved format 1, in which an estimator's private objects were pickled as they were.

Reading takes two steps:

1. Before the objects are unpickled, `provide_old_names` makes every class that such a
   file names importable. A class that no longer exists gets a placeholder, which only
   holds the attributes or fields. A class that still exists under its old name serves the
   same purpose, because this module calls no method of the objects that it reads.
2. `convert_state` turns the unpickled objects into the plain data that `attributes.load`
   reads.

Only this module knows the old names. The attributes of every ``old_...`` object are those
of the release that wrote format 1, and the string keys are the saved format. Neither may
be renamed.

A *backend* is a search structure, and the *layout* is the version of its saved arrays. A
*frame* is the centering and scaling in which a backend's cheap tests work. The *sieve* is
a backend that projects each row onto some axes, to get two short summaries whose
distances are lower bounds: a *head* and a *body*.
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

#: The private classes that a file can name, by module. A named tuple has the names of its
#: fields, separated by spaces. Any other class has an empty string.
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
#: The metrics that were compiled in format 1, each with its geometry: the kind of
#: distance that a backend sees.
_COMPILED_METRICS = {
    "euclidean": EUCLIDEAN,
    "manhattan": MANHATTAN,
    "hamming": MISMATCH,
    "cosine": ANGLE,
    "inner_product": PRODUCT,
    "jaccard": OVERLAP,
}

# Format 1 did not save these values, because they were constants.

#: No coordinate in a frame is larger than this.
_MAX_FRAME_COORDINATE = 1e6
#: The relative error of a sieve's coordinates, for axes that have no error of their own.
_DEFAULT_AXES_ERROR = 1e-6
#: The number of coordinates in a sieve's head, if it shares them with the body.
_SHARED_HEAD_SIZE = 16


def _import_or_create_module(name: str) -> Any:
    """Return the module ``name``. If it does not exist, register an empty one."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, types.ModuleType(name))


def _make_placeholder(name: str, fields: list[str]) -> type:
    """Return a class into which the state of an old class can be unpickled.

    It is a named tuple with these ``fields``, or an empty class if there are none.
    """
    if not fields:
        return type(name, (), {})
    # Declare the keys, so that `to_plain` can turn the tuple into a dict.
    keys = {field: field for field in fields}
    return saved_as(**keys)(namedtuple(name, fields))


def provide_old_names() -> None:
    """Make every class that a file of format 1 names importable for pickle."""
    for module_path, classes in _OLD_CLASSES.items():
        module = _import_or_create_module(f"skfairnn.{module_path}")
        for name, fields in classes.items():
            if not hasattr(module, name):
                setattr(module, name, _make_placeholder(name, fields.split()))

    # If SciPy has no `csr_matrix`, use `csr_array`, which has the same attributes.
    csr_module = _import_or_create_module("scipy.sparse._csr")
    if not hasattr(csr_module, "csr_matrix"):
        csr_module.csr_matrix = sparse.csr_array


def _convert_frame(old_frame: Any) -> Saved:
    """Return the saved form of a frame: the centering and scaling of the rows."""
    return {
        "geometry": _COMPILED_METRICS[old_frame.metric],
        "edge": _MAX_FRAME_COORDINATE,
        "center": old_frame.center,
        "scale": old_frame.scale,
        "columns": old_frame.columns,
    }


def _convert_axes(old_axes: Any) -> Saved:
    """Return the saved form of the axes onto which the sieve backend projects rows."""
    # The two old classes of axes did not have the same attributes.
    old_attributes = vars(old_axes)
    return {
        "project": vars(old_axes.project),  # the projection, as a dict
        # The size of a head that has coordinates of its own, as for Manhattan distances.
        "n_head": old_attributes.get("n_head", 0),
        "error": float(old_attributes.get("error", _DEFAULT_AXES_ERROR)),
        # The size of a head that shares them with the body, as for Euclidean distances.
        "shared": _SHARED_HEAD_SIZE,
    }


def _convert_scanner(old_scanner: Any) -> Saved:
    """Return the saved entries that replace the brute-force backend's old scanner.

    The scanner held what the backend had built in ``fit``, and its class depended on the
    kind of data. The entries are its frame, and its sparse rows stored column by column.
    Each is None if the scanner had none.
    """
    old_frame = vars(old_scanner).get("frame")
    frame = _convert_frame(old_frame) if old_frame else None

    old_sparse_rows = vars(old_scanner).get("rows")
    columns = None
    if old_sparse_rows:
        columns = {
            "numbers": old_scanner.columns,
            "entries": to_plain(old_sparse_rows.by_column),
            "sums": old_sparse_rows.sums,
        }
    return {"_frame": frame, "_columns": columns}


#: The old attributes of built-in backends that need converting. Each function takes the
#: old value, and returns the entries that replace it in layout 1 of the backend's arrays.
_CHANGED_ATTRIBUTES: dict[str, Callable[[Any], Saved]] = {
    "_axes": lambda old_axes: {"_axes": _convert_axes(old_axes)},
    "_frame": lambda old_frame: {"_frame": _convert_frame(old_frame)},
    "_glances": lambda old_value: {"_trial_rows": old_value},
    "_grids": lambda old_grids: {"_grids": [vars(grid) for grid in old_grids]},
    "_jaccard": lambda old_value: {"_of_sets": old_value},
    "_project": lambda old_projection: {"_project": vars(old_projection)},
    "_scanner": _convert_scanner,
    "_tables": lambda old_tables: {"_bucket_keys": old_tables.keys},
}
#: The old attributes of built-in backends that keep their names and values in layout 1.
_UNCHANGED_ATTRIBUTES = {
    "_bodies",
    "_boxes",
    "_columns",
    "_distance_cost",
    "_errors",
    "_family",
    "_heads",
    "_least_recall",
    "_norms",
    "_numbers",
    "_picks",
    "_scan_cost",
    "_seeds",
    "_shifts",
    "_sizes",
    "_tails",
    "_thresholds",
    "_tolerances",
}
#: The old attributes that this package set on a user's own hash family. All the other
#: attributes of such a backend belong to the user.
_CUSTOM_BACKEND_ATTRIBUTES = ["_family", "_least_recall", "_tables"]


def _convert_backend(backend: Backend) -> Backend:
    """Replace the old attributes of a backend by the current ones, and return it.

    The backend is modified in place, and only once, because the estimator's ``backend_``
    and shallow copies of the estimator refer to the same object.
    """
    # `_family` holds the backend's sets of rows. Before conversion it is a placeholder.
    is_converted = isinstance(backend._family, SetFamily)
    if is_converted:
        return backend

    state = dict(vars(backend))
    # A subclass of a built-in backend counts as built in.
    is_built_in = any(base in BACKENDS.values() for base in type(backend).__mro__)
    names_to_convert = list(state) if is_built_in else _CUSTOM_BACKEND_ATTRIBUTES

    # Move what was built in fit from `state` to `arrays`. The parameters stay.
    arrays = {}
    for name in names_to_convert:
        if name in _CHANGED_ATTRIBUTES:
            convert = _CHANGED_ATTRIBUTES[name]
            arrays.update(convert(state.pop(name)))
        elif name in _UNCHANGED_ATTRIBUTES:
            arrays[name] = to_plain(state.pop(name))

    # Load the backend again, as if it had been saved in layout 1.
    state["_built"] = {"layout": 1, "arrays": arrays}
    backend.__dict__.clear()
    Backend.__setstate__(backend, state)
    return backend


def _convert_metric(old_metric: Any) -> Saved:
    """Return the saved form of a metric, which computes distances as the old one did."""
    # The name may be a callable. `is_one_of` is an `in` that is safe for any value.
    name = old_metric.name
    params = old_metric.params
    was_compiled = is_one_of(name, _COMPILED_METRICS) and not params
    if was_compiled or is_one_of(name, ["precomputed"]):
        # Format 1 summed squares by fused multiply-add, which rounds differently.
        params = {"fused": True} if name == "euclidean" else {}
        return {"name": name, "params": params, "delegated": None}

    # Every other metric was delegated to scikit-learn, and stays so.
    search_settings = {
        "algorithm": old_metric.algorithm,
        "leaf_size": old_metric.leaf_size,
    }
    if is_one_of(name, ["pyfunc"]):  # only a tree could take this metric
        search_settings["algorithm"] = "ball_tree"
    if is_one_of(name, ["mahalanobis"]) and params.get("VI") is None and "V" in params:
        # `V` is the covariance matrix, and `VI` is its inverse.
        params = {"VI": np.linalg.inv(params["V"])}
    name, params = resolve_synonyms(name, params)
    return {"name": name, "params": params, "delegated": search_settings}


def _convert_rows(X: Any) -> Any:
    """Return dense rows as they are, and an old CSR matrix as a dict of its arrays."""
    if isinstance(X, np.ndarray):
        return X
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr, "width": X.shape[1]}


def _convert_part(old_part: Any, seed: int) -> Saved:
    """Return the saved form of a part, which is the index of one batch of rows.

    Format 1 did not keep a part's seed, so ``seed`` takes its place. It is used only if
    a backend has to be fitted again.
    """
    backend = _convert_backend(old_part.backend)
    brute = _convert_backend(old_part.brute)
    return {
        "rows": _convert_rows(old_part.space.X),
        "seed": seed,
        "backend": backend,
        # Format 1 had no separate backend for exact queries. The main one takes them if
        # it is exact and accepts every query, which is what `_serves_all` says.
        "exact": backend if backend._serves_all else brute,
        "brute": brute,
        # Every part had fitted backends, and its rows were not grouped into strata.
        "small": False,
        "strata": np.empty(0, np.int32),
        "costs": old_part.costs,
        # The strategy's random order of the rows for each backend, or None.
        "ranks": {
            backend_name: to_plain(ranks)
            for backend_name, ranks in old_part.states.items()
        },
    }


def _convert_index(old_index: Any) -> Saved:
    """Return the saved form of an index: its settings and its parts."""
    old_recipe = old_index.recipe
    # The recipe held the settings, except for the metric and radius, which each part had.
    first_old_part = old_index.parts[0]
    return {
        "metric": _convert_metric(first_old_part.space.metric),
        "radius": first_old_part.radius,
        "seed": old_index.seed,
        "backend": old_recipe.backend,
        "strategy": old_recipe.strategy,
        "prefers_lsh": old_recipe.prefers_lsh,
        # The strategy drew the neighbors that vote. They had no priorities ("lots").
        "by_lots": False,
        **old_recipe.goals._asdict(),  # recall, n_draws, n_hashes and n_tables
        # Adding `j` gives each part a different seed.
        "parts": [
            _convert_part(old_part, seed=old_index.seed + j)
            for j, old_part in enumerate(old_index.parts)
        ],
    }


def _convert_seeds(old_seeds: Any) -> Saved:
    """Return the saved form of a random state, with the voting rules of format 1."""
    return {
        "root": old_seeds._root,
        "repeatable": old_seeds._repeatable,
        "rules": 1,  # the format whose rules choose the neighbors that vote
        "calls": old_seeds._calls,
        "swaps": {},  # format 1 saved no changes to the order of the rows
    }


def convert_state(old_state: dict[str, Any]) -> Saved:
    """Convert an estimator's unpickled attributes to a state for `attributes.load`.

    Private objects become plain data in ``state["_saved"]``. Parameters and public
    attributes stay as they are.
    """
    state = dict(old_state)
    converted = {}
    old_seeds = state.pop("_seeds", None)
    if old_seeds:
        converted["seeds"] = _convert_seeds(old_seeds)
    if "_index" in state:
        converted["index"] = _convert_index(state.pop("_index"))
    if "_targets" in state:
        old_targets = state.pop("_targets")
        converted["targets"] = {"chunks": old_targets.chunks}
    if "n_sets_" in state:  # a fitted UnionSampler
        converted["sets"] = to_plain(state.pop("_family"))
        converted["ranks"] = to_plain(state.pop("_state"))
    state["_saved"] = converted
    return state
