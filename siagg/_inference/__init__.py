"""Standard errors, intervals, marginal effects, tests and the bootstrap."""
