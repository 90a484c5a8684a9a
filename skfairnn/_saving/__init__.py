"""The saved format, and the reader of format 1."""
