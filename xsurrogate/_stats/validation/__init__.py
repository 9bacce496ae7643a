"""Scores of products against a reference, and their intervals under a sampling design."""
