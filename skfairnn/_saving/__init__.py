"""Saving and loading estimators.

A saved estimator has two halves. Its *data* is the truth, and is made of dicts, lists,
strings, numbers and arrays under keys that never change. Its *cache* holds what was built
from the data, and is read only by the sources that wrote it.
"""
