"""What is built on draws: filling short balls, limited uses, targets and donors."""
