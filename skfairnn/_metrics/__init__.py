"""Rows and their distances. Each metric is one object, in a file of its name."""
