"""Saving and loading estimators, in the current format and in all earlier ones.

- `attributes` converts an estimator's attributes to plain data and back.
- `formats` lists the formats, and the rules by which a model of each one votes.
- `format_1` converts the oldest format, which pickled private objects.
- `reading` chooses how to read a saved state.
"""
