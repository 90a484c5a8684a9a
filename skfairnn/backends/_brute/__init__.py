"""Brute force: the exact backend that looks at every row."""
