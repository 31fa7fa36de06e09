"""Step 3: where the solver starts: at the linear model, and at the best directions of a global search."""
