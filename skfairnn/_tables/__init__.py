"""Read and write tables as users have them: lists, arrays and data frames.

- `reading` turns any table into a list of `Column`, with `objects` for Python objects.
- `floats` converts columns to numbers, for distances and regressions.
- `labels` converts columns to labels, which are only compared for equality.
"""
