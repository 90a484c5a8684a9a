"""Fill missing values with the observed values of similar rows.

A row with a missing value is a *recipient*, and the row whose value it takes is its
*donor*. The donor is drawn with equal chances among the nearest rows, ties included.
There are two ways to say which rows are nearest:

- `by_distance` measures the distance on the columns that the recipient has.
- `chain` does predictive mean matching. It regresses a *target* column on *predictors*
  made from the other columns, and compares the rows' predictions. It is built on:

  - `variables`, which encodes each value of a column as one float;
  - `features`, which makes predictors from the encoded columns;
  - `selection`, which says what may predict each target;
  - `regression`, which makes the model of one target, by a `linear` or `logistic` fit;
  - `ridge` and `intercepts`, which hold what those two fits share;
  - `start`, which gives the missing values of new rows their first guesses;
  - `donors`, which draws among the donors with the nearest predictions.
"""
