"""The exact backend that looks at every row."""
