"""Plumbing that knows nothing of stars or folds."""
