"""Saved predictions do not depend on the instructions that a processor has."""

import platform

import pytest

from ..scripts import run
from .test_predictions import FILES


@pytest.mark.exhaustive
@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="ARM always fuses"
)
def test_without_fused_multiply_add():
    script = """
        import lzma, pickle, sys, numpy as np
        for path in sys.argv[1:]:
            model, _, _, predictions = pickle.loads(lzma.open(path).read())
            print(np.sum(~np.isclose(model.predict(None), predictions, rtol=1e-10)))
    """
    paths = [
        path for path in FILES if path.name.startswith(("brute.", "brute_adaptive."))
    ]
    assert run(script, *paths, NUMBA_CPU_NAME="generic").split() == ["0"] * len(paths)
