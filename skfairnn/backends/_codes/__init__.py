"""The exact backend for rows with no strong axes."""
