"""At what scale the arrangement of the values matters."""
