"""Step 4: attitudes that are worth a fit. Nothing here decides anything."""
