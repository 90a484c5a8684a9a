"""Backends: the indexes that turn a query into sets of rows that hold its neighbors.

Pass a backend, or its name, as the ``backend`` parameter of an estimator. To add your own
family of hash functions, subclass `LSHBackend`.
"""

from .._utils.public import set_public_module as _publish
from ._bits.backend import BitScan
from ._brute.backend import BruteForce
from ._codes.backend import ByteCodes
from ._filters import SphericalFilters
from ._inverted.backend import InvertedIndex
from ._lsh.base import LSHBackend
from ._lsh.bit_sampling import BitSamplingLSH
from ._lsh.minhash import MinHashLSH
from ._lsh.pstable import PStableLSH
from ._lsh.simhash import SimHashLSH
from ._rotated.backend import RotatedSketch
from ._sieve.backend import Sieve
from ._sketch import SignSketch
from ._tree.backend import KDTree

__all__ = [
    "BitSamplingLSH",
    "BitScan",
    "BruteForce",
    "ByteCodes",
    "InvertedIndex",
    "KDTree",
    "LSHBackend",
    "MinHashLSH",
    "PStableLSH",
    "RotatedSketch",
    "Sieve",
    "SignSketch",
    "SimHashLSH",
    "SphericalFilters",
]
_publish(globals())
