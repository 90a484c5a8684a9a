"""The geometries: the kinds of distance by which backends can screen rows.

A backend asks for a metric's geometry, never for its name. Below, a "difference" is the
absolute difference between two rows in one column.
"""

#: The distance is the square root of the sum of the squared differences.
EUCLIDEAN = 0
#: The distance is the sum of the differences.
MANHATTAN = 1
#: The distance is the fraction of the columns that differ.
MISMATCH = 2
#: The distance is one minus the cosine of the angle between the rows.
ANGLE = 3
#: The distance is one minus the inner product of the rows.
PRODUCT = 4
#: The rows are sets, and the distance is the fraction of their items that only one has.
OVERLAP = 5
#: The distance is the largest difference.
BOX = 6
#: This is like EUCLIDEAN, but a difference is 0 where either row has a missing value.
WITH_NAN = 7
#: This is like BOX, but each column has one scale below the query and another above it
#: (see `Metric.sides`).
SIDED = 8
