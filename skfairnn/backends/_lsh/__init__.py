"""Locality-sensitive hashing: the tables, and one module for each family."""
