"""`RotatedSketch`, the approximate backend for dense embeddings."""
