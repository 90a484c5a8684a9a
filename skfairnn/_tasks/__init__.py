"""The tasks that are built from an index's draws, listings and nearest rows."""
