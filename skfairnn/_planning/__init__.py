"""How to index some rows: the settings, the pilot, and the choice of a backend."""
