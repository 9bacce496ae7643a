"""Compiled inner loops, and the array code that drives them."""
