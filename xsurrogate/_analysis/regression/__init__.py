"""Regression of a map on its predictors, with intervals that allow for autocorrelation."""
