"""The search for one block of queries, which backends and strategies both build on.

`block` joins a backend's `sets` and `screens` with the exact test (`balls`,
`constraints`) into one `Search`. Strategies draw from it, and `listing`, `voters` and
`nearest` answer the other questions.

Kernels use two idioms for speed. They cast an index to an unsigned type, so that numba
leaves out its test for a negative index. And they append without a branch: they always
write the next entry, and advance the count only if the entry is to be kept.
"""
