"""File formats, in and out, and safe writing."""
