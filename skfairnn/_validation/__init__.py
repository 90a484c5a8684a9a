"""Checks of what users pass: parameters, rows and the arguments of queries."""
