"""Building blocks for the code that numba compiles.

- `jit`, `pipeline`, `cache`, `support`, `announcing` and `opaque` control the compiler.
- `simd`, `bytewise` and `byte_products` are vector operations, built on `intrinsics`.
- The other modules are small algorithms that the compiled loops share.
"""
