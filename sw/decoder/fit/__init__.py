"""Step 5: the one fit, of attitude, lens, spot and fluxes to the folds."""
