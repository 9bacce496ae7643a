"""By how much a map changes with its predictors."""
