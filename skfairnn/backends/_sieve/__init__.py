"""The sieve: an exact backend that rules rows out by ever finer lower bounds.

- `backend`: the public class, and an outline of the method. Read this first.
- `axes`: the short coordinates (head and body) whose distances are lower bounds.
- `boxes`: cells of nearby rows, and their bounding boxes.
- `codes`: rounding coordinates to bytes, and comparing them by differences.
- `products`: comparing them by integer products, for Euclidean distances.
- `screen`: the screen that applies either comparison to probes and scans.
- `best_first`: searching for the nearest rows.

A score is a distance, but squared if the metric sums squares. ``sum_kind`` is the
constant of `_compiled.terms` that says which.
"""
