"""Backends and strategies put together: parts, blocks, threads and merging."""
