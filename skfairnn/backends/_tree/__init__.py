"""The exact backend for few columns."""
