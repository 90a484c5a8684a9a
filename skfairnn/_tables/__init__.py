"""Read and write tables as users have them: lists, arrays and data frames.

- `reading` turns any table into a list of `Column`. Each column keeps its own dtype, and
  has a mask of its missing values. `objects` does that for columns of Python objects.
- `floats` converts columns to numbers, for distances and regressions.
- `labels` converts columns to labels, which are only compared for equality.

The other modules serve only the imputer:

- `markers` finds the cells that mean "missing". `text` reads text as numbers or times,
  and `suspicious` refuses text that only looks like them.
- `conforming` reads a new batch as the training table was read.
- `writing` puts `imputed` columns back into the user's kind of table, with the `dtypes`
  of ``fit``. `pandas_writing` and `polars_writing` do that for one series.
"""
