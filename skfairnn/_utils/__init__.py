"""Checks, limits, threads and other small tools that every layer uses."""
