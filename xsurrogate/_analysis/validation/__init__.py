"""Which product is better: scores against a reference, with intervals from a sampling design."""
