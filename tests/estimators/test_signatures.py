"""The signatures that `help` prints are short enough to read."""

import inspect

import pytest

import skfairnn

#: One expanded ``ArrayLike`` is longer than this, and every parameter as written is not.
MAX_PARAMETER_LENGTH = 80
#: The longest signatures are those of constructors with twenty parameters.
MAX_SIGNATURE_LENGTH = 700


def public_methods():
    """Yield the constructor and the public methods of every public class."""
    for class_name in skfairnn.__all__:
        cls = getattr(skfairnn, class_name)
        if not inspect.isclass(cls):
            continue
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            if name == "__init__" or not name.startswith("_"):
                yield pytest.param(method, id=f"{class_name}.{name}")


@pytest.mark.parametrize("method", list(public_methods()))
def test_signature_is_short(method):
    signature = inspect.signature(method)
    assert len(str(signature)) <= MAX_SIGNATURE_LENGTH
    for parameter in signature.parameters.values():
        assert len(str(parameter)) <= MAX_PARAMETER_LENGTH


def test_inherited_methods_are_checked():
    names = {case.id for case in public_methods()}
    assert "FairNeighborSampler.sample_neighbors" in names
