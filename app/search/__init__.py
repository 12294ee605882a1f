"""Population searches over bounded, mixed-integer variables. They know nothing of microgrids."""
