"""Check what users pass: the table X, the parameters, and the arguments of queries.

- `rows` reads X into a `Source`, and checks that. `validate_rows` returns a numeric
  matrix. Input that is not a dense 2-D table goes to `check_matrix` as it is, where
  scikit-learn accepts it or refuses it in the usual words.
- `parameters` checks the hyperparameters that the estimators share.
- `arguments` checks radii and weights, and `exclusions` checks ``exclude``.
- `catalog` remembers the strata, labels and pandas index of the training rows.
- `alignment` compares the indices of pandas input.
- `fitted_inputs` takes the rows out of a tree or an estimator that is passed as X.

As in scikit-learn, ``reset`` is True in ``fit``, which records what X looks like, and
False in later calls, which compare X with that record.
"""
