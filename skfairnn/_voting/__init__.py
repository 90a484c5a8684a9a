"""Weigh the voters of a query, count their votes, and choose how many there are."""
