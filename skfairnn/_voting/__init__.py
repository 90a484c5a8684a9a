"""Turn the neighbors of a query into a prediction.

The *voters* of a query are the training rows that were drawn for it. This package stores
their targets, computes their weights, and counts their votes. It also chooses the size of
the neighborhood that they come from.
"""
