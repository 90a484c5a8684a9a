"""Fill missing values with the observed values of similar rows.

A donor is drawn with equal chances among the nearest rows, ties included. There are two
ways to say which rows are nearest:

- `by_distance` measures the distance on the columns that the recipient has.
- `chain` does predictive mean matching. It regresses a *target* column on *predictors*
  made from the other columns, and compares the rows' predictions. It is built on:

  - `variables`, which encodes each value as one float, and defines levels and groupings;
  - `scales`, which takes the logarithms of some columns;
  - `features`, which makes predictors from the encoded columns, and defines knots;
  - `selection`, which says what may predict each target, and defines companions;
  - `regression`, which makes the model of one target, by a `linear` or `logistic` fit;
  - `ridge` and `intercepts`, which hold what those two fits share;
  - `start`, which gives the missing values of new rows their first guesses;
  - `donors`, which draws among the donors with the nearest predictions.

Throughout, ``encoded`` is the table of those floats, of shape (n_columns, n_rows), and
its masks have that shape too. ``uniforms`` has a number in [0, 1) for each recipient,
which decides its draw.
"""
