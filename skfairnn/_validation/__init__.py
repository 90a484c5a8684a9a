"""Check what users pass: the table X, the parameters, and the arguments of queries.

How X travels
-------------
An estimator hands X to one of two functions, depending on the form that it needs:

- `rows.validate_rows` returns a numeric matrix, dense or sparse. Every estimator that
  measures distances uses it. That includes the imputer with ``method="distance"``,
  through `missing.validate_rows_with_missing`.
- `missing.validate_columns_with_missing` returns a list of `Column`, each in its own
  dtype, with text, times and missing values. The predictive imputer uses it.

Both take the same steps, which are written once, in `table`:

- `table.read_2d_table` reads X into columns, and checks its shape. Input that is not a
  dense 2-D table goes to `rows.check_matrix` as it is. There scikit-learn accepts it,
  if it is sparse and the estimator allows that, or refuses it in the usual words.
- `table.check_feature_names` (for a data frame) or `table.check_n_features` (for other
  input) records the features in ``fit``, and compares them in later calls.

Only the check of the values differs. `rows` joins the columns into one matrix and checks
that. `missing` checks each column by itself.

`validate_rows` has two shortcuts, for speed. Input with one numeric dtype is not split
into columns, and a query that is already a valid float array is returned at once.

The other modules
-----------------
- `parameters` checks the hyperparameters that the estimators share.
- `arguments` checks radii and weights, and `exclusions` checks ``exclude``.
- `alignment` compares the indices of pandas input.
- `fitted_inputs` takes the rows out of a tree or an estimator that is passed as X.
"""
