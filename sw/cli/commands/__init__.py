"""One module for each command, as ``starfold.cli.main`` describes."""
