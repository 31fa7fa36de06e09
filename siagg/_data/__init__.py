"""From arrays, frames and formulas to a checked sample, and a layout that reads new rows alike."""
