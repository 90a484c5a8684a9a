"""From voters to predictions: their targets, their weights and the tally."""
