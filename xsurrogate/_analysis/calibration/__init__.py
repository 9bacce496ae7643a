"""Whether a method holds its level on the user's maps."""
