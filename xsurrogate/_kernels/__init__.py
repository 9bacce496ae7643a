"""Tuned inner loops, and the plain array types that they work on."""
