"""The approximate backend for embeddings."""
