"""Runs either procedure, and holds what it found together with its data and its errors."""
