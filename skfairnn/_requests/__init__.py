"""What an index is asked: queries, their keys and strata, and weights."""
