"""From format 2 on, a state is saved as dicts, lists, strings, numbers and arrays.

The keys written here are the format, so they never change. Backends and strategies are
public classes and go in as they are, as does whatever belongs to the user.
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
from .._planning.settings import IndexSettings
from .._requests.seeds import Seeds
from .._requests.strata import Strata
from .._search.sets import SetFamily
from .._tables.labels import as_label
from .._utils.records import from_plain, to_plain
from .._utils.typing import Array, Matrix
from .._voting.targets import Targets
from ..strategies._ranks import Ranks
from ..strategies._swaps import Swaps
from .formats import RULES, format_of

Saved = dict[str, Any]


def _save_rows(X: Matrix) -> Array | Saved:
    if not sparse.issparse(X):
        return X
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr, "width": X.shape[1]}


def _load_rows(saved: Array | Saved) -> Matrix:
    if not isinstance(saved, dict):
        return saved
    X = sparse.csr_array((len(saved["indptr"]) - 1, saved["width"]))
    # Assigned, because the constructor may copy them to a narrower type.
    X.data, X.indices, X.indptr = saved["data"], saved["indices"], saved["indptr"]
    return X


def _save_metric(metric: Metric) -> Saved:
    saved = {"name": metric.name, "params": metric.params, "delegated": None}
    if isinstance(metric, Delegated):
        saved["delegated"] = {
            "algorithm": metric.algorithm,
            "leaf_size": metric.leaf_size,
        }
    return saved


def _load_metric(saved: Saved) -> Metric:
    name, params, search = saved["name"], saved["params"], saved["delegated"]
    if search is None:
        return metric_class(name)(params)
    return Delegated(name, params, search["algorithm"], search["leaf_size"])


def _save_index(index: Index) -> Saved:
    settings = index.settings
    return {
        "metric": _save_metric(index.metric),
        "radius": index.radius,
        "seed": settings.seed,
        "backend": settings.backend,
        "strategy": settings.strategy,
        "prefers_lsh": settings.prefers_lsh,
        "by_lots": settings.votes_by_priority,
        "recall": settings.recall,
        "n_draws": settings.n_draws,
        "n_hashes": settings.n_hashes,
        "n_tables": settings.n_tables,
        "parts": [
            {
                "rows": _save_rows(part.space.X),
                "strata": part.space.strata,
                "removed": part.removed_rows(),
                "seed": part.seed,
                "backend": part.backend,
                "exact": part.exact,
                "brute": part.brute,
                "small": isinstance(part, SmallPart),
                "costs": part.costs,
                "ranks": {
                    name: to_plain(state) for name, state in part.strategy_states.items()
                },
            }
            for part in index.parts
        ],
    }


def _load_index(saved: Saved) -> Index:
    metric = _load_metric(saved["metric"])
    settings = IndexSettings(
        metric=metric,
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
    parts = [
        (SmallPart if part["small"] else Part)(
            space=metric.make_space(_load_rows(part["rows"])).with_strata(part["strata"]),
            radius=saved["radius"],
            seed=part["seed"],
            strategy=settings.strategy,
            backend=part["backend"],
            exact=part["exact"],
            brute=part["brute"],
            costs=part["costs"],
            strategy_states={
                name: from_plain(Ranks, ranks) for name, ranks in part["ranks"].items()
            },
        )
        for part in saved["parts"]
    ]
    for j, (part, own) in enumerate(zip(parts, saved["parts"], strict=True)):
        rebuild_part(part, settings)
        if len(removed := own.get("removed", ())):
            parts[j] = part.with_removed(removed)
    return Index(settings, parts)


def _save_seeds(seeds: Seeds) -> Saved:
    return {
        "root": seeds.root,
        "repeatable": seeds.repeatable,
        "rules": format_of(seeds.rules),
        "calls": seeds.calls,
        "swaps": seeds.lasting_swaps.orders(),
    }


def _load_seeds(saved: Saved) -> Seeds:
    # Format 2 had only a flag, for a model that came from format 1.
    rules = RULES[saved.get("rules", 1 if saved.get("format_1") else 2)]
    settings = saved["root"], saved["repeatable"], rules, saved["calls"]
    return Seeds(*settings, Swaps(saved["swaps"]))


def _load_strata(saved: Saved) -> Strata:
    """Format 2 kept dates and times as the objects that they came as."""
    codes = {tuple(map(as_label, row)): code for row, code in saved["codes"].items()}
    return Strata(codes, saved["names"])


class _Entry(NamedTuple):
    """A private attribute of an estimator, and how it is saved."""

    attribute: str
    kind: type
    save: Callable[[Any], Any]
    load: Callable[[Any], Any]


_ENTRIES = {
    "index": _Entry("_index", Index, _save_index, _load_index),
    "seeds": _Entry("_seeds", Seeds, _save_seeds, _load_seeds),
    "targets": _Entry("_targets", Targets, to_plain, partial(from_plain, Targets)),
    "chain": _Entry("_chain", Chain, to_plain, partial(from_plain, Chain)),
    "strata": _Entry("_strata", Strata, to_plain, _load_strata),
    "sets": _Entry("_family", SetFamily, to_plain, partial(from_plain, SetFamily)),
    "ranks": _Entry("_state", Ranks, to_plain, partial(from_plain, Ranks)),
}


#: The other private attributes that estimators save, each with its key. Their values are
#: plain data already. That includes an attribute of `_ENTRIES` whose value is None.
_PLAIN_KEYS = {
    "_by_listing": "_by_listing",
    "_chain": "_chain",
    "_had_gaps": "_had_gaps",
    "_had_values": "_had_values",
    "_index": "_index",
    "_state": "_state",
    "_strata": "_strata",
    "_target_shape": "_target_shape",
    "_target_units": "_target_units",
    "_units": "_units",
}
_PLAIN_ATTRIBUTES = {key: attribute for attribute, key in _PLAIN_KEYS.items()}


def save(attributes: dict[str, Any]) -> Saved:
    """Convert an estimator's attributes to the state that is saved.

    Parameters and public attributes stay as they are.
    """
    attributes = dict(attributes)
    records = {}
    for key, entry in _ENTRIES.items():
        if isinstance(attributes.get(entry.attribute), entry.kind):
            records[key] = entry.save(attributes.pop(entry.attribute))
    state = {_PLAIN_KEYS.get(name, name): value for name, value in attributes.items()}
    return {**state, "_saved": records}


def load(state: Saved) -> dict[str, Any]:
    """Convert a saved state to an estimator's attributes."""
    attributes = {_PLAIN_ATTRIBUTES.get(key, key): value for key, value in state.items()}
    for key, saved in attributes.pop("_saved").items():
        entry = _ENTRIES[key]
        attributes[entry.attribute] = entry.load(saved)
    return attributes
