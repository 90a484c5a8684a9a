"""The kinds of space that backends can screen. A metric says which one it lives in."""

#: The root of the summed squares of the gaps between two rows.
EUCLIDEAN = 0
#: The sum of the gaps.
MANHATTAN = 1
#: The share of the columns that differ.
MISMATCH = 2
#: One minus the cosine of the angle.
ANGLE = 3
#: One minus the product.
PRODUCT = 4
#: The share of the items of two sets that are in only one.
OVERLAP = 5
#: The largest gap.
BOX = 6
#: As EUCLIDEAN, but a NaN on either side makes the gap 0.
WITH_NAN = 7
#: As BOX, but each axis has its own scale on either side (`Metric.sides`).
SIDED = 8
