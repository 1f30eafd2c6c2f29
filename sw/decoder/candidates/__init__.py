"""Step 3: the places in the picture where the folds may hold a star."""
