"""The exact backend that prunes by lower bounds."""
