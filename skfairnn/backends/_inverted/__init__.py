"""`InvertedIndex`, the exact backend for sets and for sparse text."""

from .backend import InvertedIndex

__all__ = ["InvertedIndex"]
