"""The exact backend for sets and sparse text."""

from .backend import InvertedIndex

__all__ = ["InvertedIndex"]
