"""Rows and the distances between them.

Each metric is one class, in a file of the same name. Start with `base`, which says what
a metric must provide, and with `manhattan`, which is the simplest example.
"""
