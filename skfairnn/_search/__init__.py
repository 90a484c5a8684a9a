"""The search for one block of queries, which backends and strategies both build on.

A backend selects some sets of rows for each query (`sets`), and gives a cheap test that
rules rows out (`screens`). The exact distance decides which of the other rows are
neighbors (`balls`, `constraints`). `block` joins these into one `Search`.

A strategy draws random neighbors from a `Search`. The other questions are answered here:
all the neighbors (`listing`), the voters of a prediction (`voters`), and the nearest rows
(`nearest`).

Kernels often cast an index to an unsigned type. That is for speed: numba then leaves out
its test for a negative index.
"""
