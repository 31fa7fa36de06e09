"""The model and its results: they check arguments, call down, and label the answers."""
