"""The floating grid test: at what scale the arrangement of the values matters."""
