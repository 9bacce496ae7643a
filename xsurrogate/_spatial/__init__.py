"""A labelled array, understood once: where its cells lie, and what its numbers mean."""
