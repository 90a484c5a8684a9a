"""The scikit-learn estimators.

`base.NeighborsBase` fits an index, and mixins add the query methods. Each query method
makes a `call.QueryCall`, which checks the arguments and passes requests to the index.

Every public method that uses the fitted state needs a decorator from `updates`.
"""
