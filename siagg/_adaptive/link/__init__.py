"""Step 2: the link along one direction, as an aggregate of local polynomials."""
