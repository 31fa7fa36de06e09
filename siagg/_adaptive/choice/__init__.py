"""Steps 4 and 5: the choice between those directions, and the average with the linear model."""
