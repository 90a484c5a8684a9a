"""Backends and strategies put together: planning, blocks, threads and merging."""
