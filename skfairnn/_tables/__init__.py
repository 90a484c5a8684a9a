"""Tables as users have them: columns, their kinds and their gaps."""
