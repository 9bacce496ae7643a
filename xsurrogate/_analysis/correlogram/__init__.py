"""How far likeness reaches."""
