"""Brute force: the exact backend that looks at every row.

- `backend`: the public class, which chooses between random probes and a scan.
- `dense`, `sparse` and `precomputed`: the scan for each kind of input.
- `marks`: the bitmap in which a scan leaves its candidates.
"""
