"""The bottom layer: rows and distances, flat sets, random streams and threads."""
