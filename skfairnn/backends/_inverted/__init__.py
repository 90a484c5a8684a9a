"""The exact backend for sets and sparse text."""

from .backend import InvertedIndex  # saved format 1 looks for it here

__all__ = ["InvertedIndex"]
