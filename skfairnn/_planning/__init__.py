"""Decide how to index a batch of rows: the settings, the radius and the backend."""
