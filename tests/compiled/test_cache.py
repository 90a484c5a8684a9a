"""Compiled code follows the sources, and the disk is never needed."""

import shutil
import sys

import pytest

from skfairnn._compiled import cache

from ..scripts import PACKAGE, posix_only, run

DRAW = """
    import skfairnn
    print(skfairnn.UnionSampler("collect").fit([{4}]).sample([0]))
"""


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(PACKAGE, tmp_path / "skfairnn", ignore=ignored)


def run_copy(script, copy, **environment):
    environment = {"NUMBA_CACHE_DIR": "", **environment}
    return run(script, PYTHONPATH=str(copy.parent), **environment)


@pytest.mark.exhaustive
def test_an_edit_to_a_file_without_kernels_takes_effect(copy):
    script = """
        import numpy as np
        from skfairnn._compiled import projection
        triple = projection.Projection.from_matrix(np.full((1, 1), 3.0), float, False)
        print(triple(np.eye(1))[0, 0])
        print(sum(projection._project.stats.cache_hits.values()))
    """
    assert run_copy(script, copy).split() == ["3.0", "0"]
    assert run_copy(script, copy).split() == ["3.0", "1"]
    [old] = copy.rglob("skfairnn-*")
    source = (edited := copy / "_compiled" / "simd.py").read_text()
    assert "@kernel" not in source
    negated = 'builder.fneg(_call_same_type(builder, "llvm.fma", *args))'
    edited.write_text(
        source.replace('_call_same_type(builder, "llvm.fma", *args)', negated)
    )
    assert run_copy(script, copy).split() == ["-3.0", "0"]
    assert not old.exists()
    for path in copy.rglob("skfairnn-*/*"):  # as after a crash
        path.write_bytes(path.read_bytes()[:100])
    assert run_copy(script, copy).split() == ["-3.0", "0"]


@pytest.mark.exhaustive
@posix_only
def test_a_disk_that_fills_up(copy):
    full = """
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    """
    assert run_copy(full + DRAW, copy, PYTHONDONTWRITEBYTECODE="1") == "[4]"
    assert list(copy.rglob("skfairnn-*"))
    assert not list(copy.rglob("skfairnn-*/*"))


@pytest.mark.exhaustive
def test_a_read_only_install_with_no_home(copy):
    """Files stand where cache folders would go, which stops even the superuser."""
    for module in copy.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked = str(copy / "__pycache__" / "home")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    printed = run_copy(DRAW + "    print(skfairnn.__file__)", copy, **homes)
    assert printed.splitlines() == ["[4]", str(copy / "__init__.py")]
    assert not list(copy.parent.rglob("skfairnn-*"))


def test_a_free_threaded_python_has_files_of_its_own(tmp_path, monkeypatch):
    files = cache._KernelFiles(str(tmp_path), "kernel")
    paths = set()
    for flags in "", "t":
        monkeypatch.setattr(sys, "abiflags", flags, raising=False)
        paths.add(files._path_for("the same key"))
    assert len(paths) == 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("unwritable", ["shared", ""])
def test_a_cache_that_cannot_be_written_is_read(copy, tmp_path, unwritable):
    """The superuser can write anywhere, so numba's trial of a folder is made to fail."""
    forbid = f"""
        import tempfile
        real = tempfile.TemporaryFile
        def refuse(dir):
            if {unwritable!r} in dir:
                raise PermissionError
            return real(dir=dir)
        tempfile.TemporaryFile = refuse
    """
    script = """
        import numpy as np
        from skfairnn._compiled import projection
        projection.Projection.from_matrix(np.eye(1), float, False)(np.eye(1))
        print(sum(projection._project.stats.cache_hits.values()))
    """
    folder = str(tmp_path / "shared")
    assert run_copy(script, copy, NUMBA_CACHE_DIR=folder) == "0"
    assert run_copy(forbid + script, copy, NUMBA_CACHE_DIR=folder) == "1"
