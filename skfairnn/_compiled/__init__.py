"""What compiled code is made of: the compiler's settings, vectors, streams and heaps."""
