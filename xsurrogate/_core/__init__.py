"""What every layer shares: a map, its geometry, seeds, limits and argument checks."""
