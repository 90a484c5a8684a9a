"""Convert an estimator's ``__dict__`` to the state that is pickled, and back.

Parameters and public attributes stay as they are. The private attributes go into
``state["_data"]``, and those that were built from the data into ``state["_cache"]`` too.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from .._compiled.cache import SOURCE_STAMP
from .._imputation.tables.dtypes import FittedDtypes
from .._index.updating import RowCounts, purge
from .._requests.codebook import Codebook
from .._requests.seeds import CallCounter, Seeds
from .._requests.union import IndexedSets
from .._utils.threads import Workers
from .._validation.alignment import IndexDigest
from .._validation.catalog import Catalog
from .._voting.classes import Classes
from ..strategies._swaps import Swaps
from . import cache, format_1, migration
from .chain import chain_from_data, chain_to_data
from .index import Data, index_from_data, index_to_data

#: The format that this release writes. Increase it when the keys of the data or their
#: meanings change, and add a step to `migration`.
FORMAT_VERSION = 5


def _unchanged(value: Any) -> Any:
    return value


class _Attribute(NamedTuple):
    """A private attribute, and how to convert its value unless that is None."""

    name: str
    to_data: Callable[[Any], Any] = _unchanged
    from_data: Callable[..., Any] = _unchanged


def _seeds_to_data(seeds: Seeds) -> Data:
    return {
        "root": seeds.root_seed,
        "repeatable": seeds.has_random_state,
        "calls": seeds.calls.n_calls,
    }


def _seeds_from_data(data: Data) -> Seeds:
    return Seeds(data["root"], data["repeatable"], CallCounter(data["calls"]))


def _catalog_to_data(catalog: Catalog) -> Data:
    pandas_index = catalog.pandas_index
    return {
        "n_rows_at_fit": catalog.n_rows_at_fit,
        "pandas_index": None if pandas_index is None else pandas_index._asdict(),
        "codebooks": {
            argument: {"codes": codebook.as_dict(), "names": codebook.names}
            for argument, codebook in catalog.codebooks.items()
        },
    }


def _catalog_from_data(data: Data) -> Catalog:
    pandas_index = data["pandas_index"]
    return Catalog(
        n_rows_at_fit=data["n_rows_at_fit"],
        pandas_index=None if pandas_index is None else IndexDigest(**pandas_index),
        codebooks={
            argument: Codebook.from_dict(codebook["codes"], codebook["names"])
            for argument, codebook in data["codebooks"].items()
        },
    )


def _classes_to_data(classes_by_output: list[Classes]) -> list[Data]:
    return [
        {"labels": labels, "counts": counts, "is_declared": is_declared}
        for labels, counts, is_declared in classes_by_output
    ]


def _classes_from_data(data: list[Data]) -> list[Classes]:
    return [
        Classes(classes["labels"], classes["counts"], classes["is_declared"])
        for classes in data
    ]


def _dtypes_to_data(dtypes: FittedDtypes) -> Data:
    return {
        "library": dtypes.library,
        "descriptions": dtypes.descriptions,
        "zeros": dtypes.zeros,
    }


def _dtypes_from_data(data: Data) -> FittedDtypes:
    return FittedDtypes(data["library"], data["descriptions"], data["zeros"])


def _counts_to_data(counts: RowCounts) -> Data:
    return {"n_indices": counts.n_indices, "n_active": counts.n_active}


def _counts_from_data(data: Data) -> RowCounts:
    return RowCounts(data["n_indices"], data["n_active"])


def _sets_to_data(sets: IndexedSets) -> Data:
    return {
        "members": sets.family.members,
        "offsets": sets.family.offsets,
        "strategy": sets.strategy,
        "seed": sets.seed,
        "prefers_listing": sets.prefers_listing,
    }


def _sets_from_data(data: Data, workers: Workers) -> IndexedSets:
    return IndexedSets.build(
        data["members"],
        data["offsets"],
        data["strategy"],
        data["seed"],
        data["prefers_listing"],
    )


#: The attributes that are only data, by their keys.
_STORED = {
    "seeds": _Attribute("_seeds", _seeds_to_data, _seeds_from_data),
    "catalog": _Attribute("_catalog", _catalog_to_data, _catalog_from_data),
    "classes": _Attribute("_classes", _classes_to_data, _classes_from_data),
    "dtypes": _Attribute("_fitted_dtypes", _dtypes_to_data, _dtypes_from_data),
    "chosen_size": _Attribute("_chosen_size"),
    "had_missing": _Attribute("_had_missing"),
    "had_values": _Attribute("_had_values"),
    "holds_ids": _Attribute("_holds_ids"),
    "prior_weight": _Attribute("_prior_weight"),
    "rows_at_choice": _Attribute("_rows_at_choice", _counts_to_data, _counts_from_data),
    "target_shape": _Attribute("_target_shape"),
    "target_time_units": _Attribute("_target_time_units"),
    "time_units": _Attribute("_time_units"),
}
#: The attributes that take time to build, by their keys. ``from_data`` also gets threads.
_BUILT = {
    "index": _Attribute("_index", index_to_data, index_from_data),
    "chain": _Attribute("_chain", chain_to_data, lambda data, _: chain_from_data(data)),
    "sets": _Attribute("_sets", _sets_to_data, _sets_from_data),
}


def prepare_to_load(version: int, estimator_name: str) -> None:
    """Get ready to unpickle a state of this format, or raise an error if it is newer."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {estimator_name} was saved in format {version}, and this release of "
            f"skfairnn reads formats up to {FORMAT_VERSION}. Upgrade skfairnn to open it."
        )
    if version == 1:
        format_1.provide_old_names()


def _forget_removed_rows(attributes: dict[str, Any]) -> None:
    """Replace, in place, the attributes that hold any trace of a removed row."""
    index = attributes.get("_index")
    if index is None or not index.has_removed_rows:
        return
    purged = purge(index, Workers(attributes.get("n_jobs")))
    if purged is not index:
        attributes["_index"] = purged
        attributes["_seeds"] = attributes["_seeds"].without_swaps()
    codes = purged.codes().take(purged.active_rows())
    catalog = attributes["_catalog"].restricted_to(codes)
    if catalog.pandas_index is not None:
        catalog = replace(catalog, pandas_index=catalog.pandas_index.without_labels())
    attributes["_catalog"] = catalog


def _built_data(data: Data) -> Data:
    return {key: data[key] for key in _BUILT if key in data}


def save(attributes: dict[str, Any]) -> Data:
    """Return the state to pickle for an estimator that has these attributes."""
    attributes = dict(attributes)
    _forget_removed_rows(attributes)
    state = dict(attributes)
    state.pop("backend_", None)  # It is a part of the index.

    data = {}
    for key, attribute in (_STORED | _BUILT).items():
        value = state.pop(attribute.name, None)
        if value is not None:
            data[key] = attribute.to_data(value)
    state["_format"] = FORMAT_VERSION
    state["_data"] = data

    built_data = _built_data(data)
    if built_data:
        built = {key: attributes[_BUILT[key].name] for key in built_data}
        swapped_orders = attributes["_seeds"].lasting_swaps.orders()
        packed = cache.pack((built, swapped_orders), built_data)
        state["_cache"] = {"stamp": SOURCE_STAMP, **packed}
    return state


def _build_again(built_data: Data, workers: Workers, estimator_name: str) -> Data:
    """Build what the cache would have held."""
    logging.getLogger("skfairnn").warning(
        f"This {estimator_name} was saved by another version of skfairnn, so it is being "
        "built again from its data. Save it again to avoid this wait."
    )
    return {key: _BUILT[key].from_data(data, workers) for key, data in built_data.items()}


def load(state: Data, estimator_name: str) -> dict[str, Any]:
    """Return the attributes of an estimator, from its pickled state in any format."""
    attributes = dict(state if "_format" in state else migration.migrate(state))
    attributes.pop("_format", None)
    data = attributes.pop("_data")
    packed = attributes.pop("_cache", None)
    for key, attribute in _STORED.items():
        if data.get(key) is not None:
            attributes[attribute.name] = attribute.from_data(data[key])

    built_data = _built_data(data)
    if not built_data:
        return attributes
    if packed and SOURCE_STAMP and packed["stamp"] == SOURCE_STAMP:
        built, swapped_orders = cache.unpack(packed, built_data)
        attributes["_seeds"].lasting_swaps = Swaps(swapped_orders)
    else:
        workers = Workers(attributes.get("n_jobs"))
        built = _build_again(built_data, workers, estimator_name)
    for key, value in built.items():
        attributes[_BUILT[key].name] = value
    return attributes
