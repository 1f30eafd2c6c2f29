"""Step 1: take out of the folds what is no star."""
