"""The model as the solver sees it: a list of terms, in the units of a standardised sample."""
