"""Summaries, the numbers behind each plot, and the plots in matplotlib."""
