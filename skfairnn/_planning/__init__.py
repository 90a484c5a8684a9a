"""How to index some rows: the recipe, the pilot, and the choice of a backend."""
