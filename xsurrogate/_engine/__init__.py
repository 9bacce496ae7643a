"""Runs work over stacks, windows and zones, on threads or a cluster. It knows no statistics."""
