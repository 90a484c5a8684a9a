"""Convert an estimator's attributes to the state that is pickled, and back.

From format 2 on, private objects are saved as plain data: dicts, lists, strings, numbers
and arrays. So a file names no private class, and those classes are free to change.
Backends and strategies are public classes, and are saved as they are. So is anything that
belongs to the user, such as a callable metric.

The string keys in this module are the saved format. They must never change, even where
they differ from the names of the attributes.

An index has one *part* for each batch of rows, and a part has up to three *backends*,
which are its search structures. *Strata* are the groups of rows to which a query can be
restricted. *Ranks* are a random order of the rows, which some strategies keep.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from scipy import sparse

from .._imputation.chain import Chain
from .._index.building import rebuild_part
from .._index.index import Index
from .._index.part import Part
from .._index.small import SmallPart
from .._metrics.base import Metric
from .._metrics.delegated.metric import Delegated
from .._metrics.names import metric_class
from .._metrics.row_codes import NO_CODES, RowCodes
from .._planning.settings import IndexSettings
from .._requests.codebook import Codebook
from .._requests.seeds import CallCounter, Seeds
from .._search.sets import SetFamily
from .._tables.dtypes import FittedDtypes
from .._tables.labels import as_label
from .._utils.records import from_plain, to_plain
from .._utils.typing import Array, Matrix
from .._voting.targets import Targets
from ..strategies._ranks import Ranks
from ..strategies._swaps import Swaps
from .formats import RULES, format_with_rules

#: An object in its saved form: a dict whose keys belong to the saved format.
Saved = dict[str, Any]


def _save_rows(X: Matrix) -> Array | Saved:
    """Return dense rows as they are, and a CSR matrix as a dict of its arrays."""
    if not sparse.issparse(X):
        return X
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr, "width": X.shape[1]}


def _load_rows(saved: Array | Saved) -> Matrix:
    """Return the dense or CSR rows that `_save_rows` saved, without copying them."""
    if not isinstance(saved, dict):
        return saved
    n_rows = len(saved["indptr"]) - 1
    X = sparse.csr_array((n_rows, saved["width"]))
    # Assign the arrays, because the constructor may copy them to a narrower dtype.
    X.data = saved["data"]
    X.indices = saved["indices"]
    X.indptr = saved["indptr"]
    return X


def _save_metric(metric: Metric) -> Saved:
    """Return the name and the parameters of a metric.

    For a metric that is delegated to scikit-learn, add the settings of that search.
    """
    search_settings = None
    if isinstance(metric, Delegated):
        search_settings = {"algorithm": metric.algorithm, "leaf_size": metric.leaf_size}
    return {"name": metric.name, "params": metric.params, "delegated": search_settings}


def _load_metric(saved: Saved) -> Metric:
    """Return the metric that `_save_metric` saved."""
    name = saved["name"]
    params = saved["params"]
    search_settings = saved["delegated"]
    if search_settings is None:
        return metric_class(name)(params)
    algorithm = search_settings["algorithm"]
    leaf_size = search_settings["leaf_size"]
    return Delegated(name, params, algorithm, leaf_size)


def _save_part(part: Part) -> Saved:
    """Return the saved form of a part, which is the index of one batch of rows."""
    return {
        "rows": _save_rows(part.space.X),
        # Each of these has a code for every row, or is empty.
        "strata": part.space.codes.strata,
        "labels": part.space.codes.labels,
        "removed": part.removed_rows(),
        "seed": part.seed,
        # The backend for draws, the one for exact queries, and the last resort. They may
        # be the same object.
        "backend": part.backend,
        "exact": part.exact_backend,
        "brute": part.brute,
        "small": isinstance(part, SmallPart),  # too few rows to fit the backends
        "costs": part.costs,  # the estimated cost of a query, by backend name
        # Each value is None if the strategy keeps no ranks.
        "ranks": {
            backend_name: to_plain(ranks)
            for backend_name, ranks in part.strategy_states.items()
        },
    }


def _load_part(saved: Saved, settings: IndexSettings, radius: float) -> Part:
    """Return the part that `_save_part` saved, with all its rows still active.

    ``settings`` and ``radius`` are those of the whole index. The caller must refit any
    backend whose saved arrays are outdated, and then mark the removed rows.
    """
    part_class = SmallPart if saved["small"] else Part
    rows = _load_rows(saved["rows"])
    labels = saved.get("labels", NO_CODES)  # older files lack this key
    codes = RowCodes(saved["strata"], labels)
    space = settings.metric.make_space(rows).with_codes(codes)
    strategy_states = {
        backend_name: from_plain(Ranks, ranks)
        for backend_name, ranks in saved["ranks"].items()
    }
    return part_class(
        space=space,
        radius=radius,
        seed=saved["seed"],
        strategy=settings.strategy,
        backend=saved["backend"],
        exact_backend=saved["exact"],
        brute=saved["brute"],
        costs=saved["costs"],
        strategy_states=strategy_states,
    )


def _save_index(index: Index) -> Saved:
    """Return the saved form of an index: its settings and its parts."""
    settings = index.settings
    return {
        "metric": _save_metric(index.metric),
        "radius": index.radius,
        "seed": settings.seed,
        "backend": settings.backend,
        "strategy": settings.strategy,
        "prefers_lsh": settings.prefers_lsh,
        # Whether the neighbors that vote are chosen by random priorities ("lots"), and
        # not drawn by the strategy.
        "by_lots": settings.votes_by_priority,
        "recall": settings.recall,
        "n_draws": settings.n_draws,
        "n_hashes": settings.n_hashes,
        "n_tables": settings.n_tables,
        "parts": [_save_part(part) for part in index.parts],
    }


def _load_index(saved: Saved) -> Index:
    """Return the index that `_save_index` saved, ready for queries."""
    settings = IndexSettings(
        metric=_load_metric(saved["metric"]),
        backend=saved["backend"],
        strategy=saved["strategy"],
        recall=saved["recall"],
        n_draws=saved["n_draws"],
        seed=saved["seed"],
        n_hashes=saved["n_hashes"],
        n_tables=saved["n_tables"],
        prefers_lsh=saved["prefers_lsh"],
        votes_by_priority=saved["by_lots"],
        radius=saved["radius"],
    )
    saved_parts = saved["parts"]
    parts = [
        _load_part(saved_part, settings, saved["radius"]) for saved_part in saved_parts
    ]
    for j, saved_part in enumerate(saved_parts):
        # Loading drops a backend's arrays if their layout is outdated and cannot be
        # converted. This fits such backends again, and otherwise does nothing.
        rebuild_part(parts[j], settings)
        removed_rows = saved_part.get("removed", ())  # older files lack this key
        if len(removed_rows):
            parts[j] = parts[j].with_removed(removed_rows)
    return Index(settings, parts)


def _save_seeds(seeds: Seeds) -> Saved:
    """Return the saved form of an estimator's random state.

    Its *rules*, which say how a query chooses the neighbors that vote, are saved as the
    number of the format that has those rules. That is the format of the fit, which may be
    older than that of the file.
    """
    return {
        "root": seeds.root_seed,
        "repeatable": seeds.has_random_state,
        "rules": format_with_rules(seeds.rules),
        "calls": seeds.calls.n_calls,
        # The order of the rows for each backend, as `RankPerturbation` has left it.
        "swaps": seeds.lasting_swaps.orders(),
    }


def _load_seeds(saved: Saved) -> Seeds:
    """Return the random state that `_save_seeds` saved, with the rules of its fit."""
    if "rules" in saved:
        fitted_format = saved["rules"]
    elif saved.get("format_1"):
        # Format 2 had no "rules", but only this flag for a model from format 1.
        fitted_format = 1
    else:
        fitted_format = 2
    return Seeds(
        root_seed=saved["root"],
        has_random_state=saved["repeatable"],
        rules=RULES[fitted_format],
        calls=CallCounter(saved["calls"]),
        lasting_swaps=Swaps(saved["swaps"]),
    )


def _save_codebook(codebook: Codebook) -> Saved:
    """Return the saved form of the codes of the strata, or of the labels."""
    return {"codes": codebook.as_dict(), "names": codebook.names}


def _load_codebook(saved: Saved) -> Codebook:
    """Return the saved codebook, with its labels in the form that queries look up.

    A group is a tuple with one label for each column, and has an integer code. The
    labels need converting because format 2 kept dates and times as the objects that the
    user passed.
    """
    codes = {}
    for labels, code in saved["codes"].items():
        group = tuple(as_label(label) for label in labels)
        codes[group] = code
    return Codebook.from_dict(codes, saved["names"])


class _Converter(NamedTuple):
    """How one private attribute of an estimator is converted to plain data and back."""

    #: The name of the attribute.
    attribute: str
    #: The attribute is converted only if its value is an instance of this class.
    value_class: type
    #: Takes the value, and returns its saved form.
    save: Callable[[Any], Any]
    #: Takes the saved form, and returns the value.
    load: Callable[[Any], Any]


def _record_converter(attribute: str, record_class: type) -> _Converter:
    """Return the converter for an attribute whose class is decorated with `saved_as`.

    That decorator declares a key for each field, so the value is saved as a dict.
    """
    load_record = partial(from_plain, record_class)
    return _Converter(attribute, record_class, save=to_plain, load=load_record)


#: The converter for each key of the dict ``state["_saved"]``.
_CONVERTERS = {
    "index": _Converter("_index", Index, save=_save_index, load=_load_index),
    "seeds": _Converter("_seeds", Seeds, save=_save_seeds, load=_load_seeds),
    "targets": _record_converter("_targets", Targets),
    "chain": _record_converter("_chain", Chain),
    "dtypes": _record_converter("_fitted_dtypes", FittedDtypes),
    "strata": _Converter("_strata", Codebook, save=_save_codebook, load=_load_codebook),
    "labels": _Converter("_labels", Codebook, save=_save_codebook, load=_load_codebook),
    "sets": _record_converter("_set_family", SetFamily),
    "ranks": _record_converter("_strategy_state", Ranks),
}

#: Maps each private attribute whose value is plain data already to its saved key. That
#: includes the attributes of `_CONVERTERS` whose value can be None.
_PLAIN_KEYS = {
    "_draws_by_listing": "_by_listing",
    "_chain": "_chain",
    "_chosen_size": "_chosen_size",
    "_class_counts": "_class_counts",
    "_n_rows_at_choice": "_n_rows_at_choice",
    "_had_missing": "_had_gaps",
    "_had_values": "_had_values",
    "_index": "_index",
    "_labels": "_labels",
    "_strategy_state": "_state",
    "_strata": "_strata",
    "_target_shape": "_target_shape",
    "_target_time_units": "_target_units",
    "_time_units": "_units",
}
#: The inverse of `_PLAIN_KEYS`: it maps each saved key to its attribute.
_PLAIN_ATTRIBUTES = {key: attribute for attribute, key in _PLAIN_KEYS.items()}


def save(attributes: dict[str, Any]) -> Saved:
    """Convert an estimator's ``__dict__`` to the state that is pickled.

    Private objects become plain data in ``state["_saved"]``. Parameters and public
    attributes stay as they are. Private attributes that are plain already stay at the top
    level, under their keys in `_PLAIN_KEYS`.
    """
    remaining = dict(attributes)
    converted = {}
    for key, converter in _CONVERTERS.items():
        value = remaining.get(converter.attribute)
        if isinstance(value, converter.value_class):
            converted[key] = converter.save(value)
            del remaining[converter.attribute]
    state = {_PLAIN_KEYS.get(name, name): value for name, value in remaining.items()}
    state["_saved"] = converted
    return state


def load(state: Saved) -> dict[str, Any]:
    """Convert a state that `save` returned to an estimator's attributes, by name."""
    attributes = {_PLAIN_ATTRIBUTES.get(key, key): value for key, value in state.items()}
    converted = attributes.pop("_saved")
    for key, saved in converted.items():
        converter = _CONVERTERS[key]
        attributes[converter.attribute] = converter.load(saved)
    return attributes
