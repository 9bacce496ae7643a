"""Where something changes through time, or follows another series."""
