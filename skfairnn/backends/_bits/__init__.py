"""The backend for bit vectors, `BitScan`.

Indices are cast to ``np.uint64`` to save numba's check for negative ones.
"""
