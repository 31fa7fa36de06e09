"""Step 3: directions, polished from the linear model and from the leaders of a global search."""
