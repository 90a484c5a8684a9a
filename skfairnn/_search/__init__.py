"""One block of queries: its sets, screens and balls, and listing them."""
