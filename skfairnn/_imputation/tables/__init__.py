"""Read the imputer's raw tables, and write the completed ones.

- `reading` checks X. `markers` finds the cells that mean "missing", `text` reads text as
  numbers or times, and `suspicious` refuses text that only looks like them.
- `conforming` reads a new batch as the training table was read.
- `writing` puts `imputed` columns back into the user's kind of table, with the `dtypes`
  of ``fit``. `pandas_writing` and `polars_writing` do that for one series.
"""
