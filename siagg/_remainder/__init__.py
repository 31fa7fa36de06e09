"""The remainder: what the model misses. It corrects effects, shows departures, and adds to predictions."""
