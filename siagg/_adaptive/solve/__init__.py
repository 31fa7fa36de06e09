"""The solver: it smooths a model's links and steps its terms, over any source of rows."""
