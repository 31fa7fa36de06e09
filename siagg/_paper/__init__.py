"""`fit_split`: section 2 of the paper, and the algorithms of its section 4."""
