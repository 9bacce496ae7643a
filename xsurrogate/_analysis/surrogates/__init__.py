"""What else a map might have looked like."""
