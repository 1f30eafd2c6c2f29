"""Image sensors that a board can set up: what a sensor file holds, and the files that come with starfold."""
