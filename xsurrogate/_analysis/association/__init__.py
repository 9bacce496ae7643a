"""Whether two maps are related."""
