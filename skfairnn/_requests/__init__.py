"""The input to an index: queries, their random keys and strata, and weights."""
