"""The backend for bit vectors, `BitScan`."""
