"""The exact backend for sets and sparse text."""

from .backend import InvertedIndex  # some saved files look for it here

__all__ = ["InvertedIndex"]
