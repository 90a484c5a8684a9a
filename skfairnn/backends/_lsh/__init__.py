"""Locality-sensitive hashing (LSH): the hash tables, and one module for each family."""
