"""The saved formats, and the rules that each one votes by."""
