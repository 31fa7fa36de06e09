"""Step 1: the rows that are fitted, free of their units, and how much evidence they hold."""
