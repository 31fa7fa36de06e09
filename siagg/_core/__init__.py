"""What every other folder uses: errors, array types, checks of options, and exponential weights."""
