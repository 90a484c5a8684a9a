"""Imports point downward, and only what is meant to last is public."""

import ast
import importlib
import importlib.util
import re
from pathlib import Path

import pytest

import skfairnn
from skfairnn._metrics.names import METRICS

PACKAGE = Path(skfairnn.__file__).parent
LEVELS = {
    "_utils": 0,
    "_compiled": 1,
    "_tables": 1,
    "_metrics": 2,
    "_search": 3,
    "backends": 4,
    "strategies": 4,
    "_requests": 5,
    "_planning": 6,
    "_index": 7,
    "_tasks": 8,
    "_voting": 8,
    "_validation": 8,
    "_imputation": 9,
    "_saving": 10,
    "_estimators": 11,
    "audit": 12,
    "distributed": 12,
}


def imported_layers(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), package
            )
            names = [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        yield from (
            f"{name}.".split(".")[1] for name in names if name.startswith("skfairnn")
        )


@pytest.mark.parametrize("layer", LEVELS)
def test_imports_point_downward(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for other in set(imported_layers(path)) - {layer}:
            assert LEVELS.get(other, 99) < LEVELS[layer], f"{path} imports {other}"


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LEVELS)


@pytest.mark.parametrize("name", ["", ".audit", ".backends", ".strategies"])
def test_public_names_are_the_listed_ones(name):
    module = importlib.import_module(f"skfairnn{name}")
    public = {name for name in vars(module) if not name.startswith("_")} - {"distributed"}
    assert public == set(module.__all__)


def test_only_the_metrics_know_their_names():
    """The migrations know the old names, and an estimator has a default."""
    names = {name for kind in METRICS for name in (kind.name, *kind.aliases)} - {
        "minkowski"
    }
    for path in PACKAGE.rglob("*.py"):
        if "_metrics" not in path.parts and "_saving" not in path.parts:
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not names & texts, path


def test_only_the_saving_layer_names_a_format():
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert "_saving" in path.parts or not re.search(r"(?i)format[ _-]?\d", text), path
