"""Generators of surrogate maps."""
