"""The saved estimators of every released format, and the record of what each holds.

``contents.json.xz`` was written by release 0.4, from what its own loader read. Each
later format has a record of its own, which ``make`` wrote.
"""

import gzip
import hashlib
import json
import lzma
import pickle
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

FOLDER = Path(__file__).parent
NAMES = sorted(
    path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.pickle.?z")
)


def saved_bytes(name):
    codec = gzip if name.endswith(".gz") else lzma
    return codec.decompress((FOLDER / name).read_bytes())


def estimator_in(content):
    """The estimator of a fixture, which may be the first item of a tuple."""
    return content[0] if isinstance(content, tuple) else content


def load(name):
    return estimator_in(pickle.loads(saved_bytes(name)))


def recorded_contents():
    record = {}
    for path in FOLDER.glob("contents*.json.xz"):
        record |= json.loads(lzma.decompress(path.read_bytes()))
    return record


def plain(value):
    """A value in a form that JSON can hold. An array becomes its dtype and a hash."""
    if sparse.issparse(value):
        return ["sparse", plain(value.toarray())]
    if isinstance(value, np.ndarray):
        text = repr(value.tolist()).encode()
        return [
            value.dtype.name,
            list(value.shape),
            hashlib.sha256(text).hexdigest()[:16],
        ]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, BaseEstimator):
        return [type(value).__name__, plain(value.get_params())]
    if value is None or isinstance(value, str | int):
        return value
    return getattr(value, "__name__", None) or repr(value)
