"""Trends, correlations and regressions along time, at every pixel of a cube."""
