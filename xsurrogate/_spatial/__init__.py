"""A labelled array, parsed once: where its cells lie, and what its numbers mean."""
