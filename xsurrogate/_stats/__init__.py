"""Statistics, p-values and analytic tests: NumPy in, NumPy out."""
