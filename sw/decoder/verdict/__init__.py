"""Step 6: whether a fitted attitude may be reported."""
