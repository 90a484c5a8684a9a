"""The index, which combines backends and strategies to answer batches of queries."""
